// Runs a program instance by instance, just as the comments of program.hpp define it.

#include "tests/frontend/interpreter.hpp"

#include <fmt/format.h>

#include <set>

#include "mapper/ir/fold.hpp"
#include "mapper/ir/library.hpp"
#include "mapper/transform/carries.hpp"
#include "mapper/transform/prepare.hpp"
#include "tests/support/oracle.hpp"

namespace loopcast::testing {
namespace {

using Op = Expr::Op;
using Point = std::vector<std::int64_t>;

void require(bool condition, const char* promise) {
  if (!condition) throw std::logic_error(std::string("broken promise: ") + promise);
}

class Interpreter {
 public:
  Interpreter(const Program& program, const Sizes& sizes, const std::vector<Scalar>& arguments, Arrays& arrays)
      : program_(program), sizes_(sizes), arguments_(arguments), arrays_(arrays) {}

  void run() {
    std::map<Point, std::pair<const Statement*, Point>> order;
    std::set<std::string> names;
    for (const Variable& variable : program_.variables) require(names.insert(variable.name).second, "names are unique");
    for (const Statement& statement : program_.statements) {
      require(!statement.domain.is_empty(), "no domain is empty");
      require(statement_index(statement.name) == &statement - program_.statements.data(),
              "statements are named in order");
      for (const Access& access : statement.accesses) {
        require(access.relation.domain().is_subset(statement.domain), "accesses lie within their domain");
        require(access.relation.range_tuple_id().name() == program_.variables[access.variable].name,
                "elements are named");
        require(static_cast<int>(access.relation.range_tuple_dim()) == program_.variables[access.variable].rank,
                "ranks agree");
      }
      for (const Point& counters : points_of(statement.domain)) {
        Point time = {statement.position[0]};
        for (std::size_t depth = 0; depth < counters.size(); ++depth) {
          time.insert(time.end(), {statement.loops[depth].direction * counters[depth], statement.position[depth + 1]});
        }
        require(order.emplace(time, std::pair(&statement, counters)).second, "pieces are disjoint");
      }
    }
    for (const auto& [time, instance] : order) {
      std::tie(statement_, counters_) = instance;
      execute();
    }
  }

 private:
  [[nodiscard]] std::vector<Point> points_of(const isl::set& set) const {
    require(isl_set_dim(set.get(), isl_dim_param) == std::ssize(program_.sizes), "the parameters are the sizes");
    std::vector<Point> points;
    substitute(set, program_.sizes, sizes_.values).foreach_point([&](const isl::point& point) {
      Point& coordinates = points.emplace_back();
      for (int at = 0; at < static_cast<int>(set.tuple_dim()); ++at) {
        coordinates.push_back(to_int64(isl::manage(isl_point_get_coordinate_val(point.get(), isl_dim_set, at))));
      }
    });
    return points;
  }

  /// The image of this instance under a function, which is tabulated when `owner` first asks.
  const Point& image(const void* owner, const std::function<isl::map()>& function) {
    const auto [table, is_new] = tables_.try_emplace(owner);
    for (const Point& pair : is_new ? points_of(function().wrap()) : std::vector<Point>{}) {
      const auto middle = pair.begin() + std::ssize(counters_);
      require(table->second.emplace(Point(pair.begin(), middle), Point(middle, pair.end())).second,
              "it is single-valued");
    }
    require(table->second.contains(counters_), "a relation covers each instance at which it is used");
    return table->second.at(counters_);
  }

  void* address(const Access& access) {
    const Point& element = image(&access, [&] { return access.relation; });
    const Variable& variable = program_.variables[access.variable];
    if (variable.parameter < 0) {
      constexpr std::uint64_t junk = 0x4242424242424242;
      return &temporaries_.try_emplace({access.variable, element}, junk).first->second;
    }
    std::size_t offset = 0;
    for (std::size_t at = 0; at < element.size(); ++at) {
      const Interval extent = sizes_.boxes[variable.parameter].at(at);
      require(extent.lo <= element[at] && element[at] < extent.hi, "an element lies in its box");
      offset = (offset * extent.size()) + element[at];
    }
    return &arrays_[variable.parameter].at(offset * size_of(variable.type));
  }

  Expr load(int access, Type type) {
    require(!statement_->accesses.at(access).is_write, "a load names a read");
    require(program_.variables[statement_->accesses[access].variable].type == type, "a load has its variable's type");
    return visit_type(type, [&]<class Value>(Value value) {
      std::memcpy(&value, address(statement_->accesses[access]), sizeof value);
      return is_floating(type) ? Expr{.type = type, .value = {.real = static_cast<double>(value)}}
                               : number(type, static_cast<std::int64_t>(value));
    });
  }

  Expr evaluate(const Expr& expr) {
    const std::vector<Expr>& operands = expr.operands;
    switch (expr.op) {
      case Op::constant:
        return expr;
      case Op::argument:
        return {.type = expr.type, .value = arguments_.at(expr.id)};
      case Op::index:
        return number(expr.type,
                      image(&expr, [&] { return expr.affine->intersect_domain(statement_->domain).as_map(); })[0]);
      case Op::load:
        return load(expr.id, expr.type);
      case Op::local:
        require(statement_->locals.at(expr.id) == expr.type, "a local has its type");
        return locals_.at(expr.id);
      case Op::let:
        locals_.insert_or_assign(expr.id, evaluate(operands[0]));
        return evaluate(operands[1]);
      case Op::select:
        require(operands[1].type == expr.type && operands[2].type == expr.type, "both arms have the type");
        return evaluate(operands[is_true(evaluate(operands[0])) ? 1 : 2]);
      case Op::logical_and:
        return number(Type::i32, is_true(evaluate(operands[0])) && is_true(evaluate(operands[1])));
      case Op::logical_or:
        return number(Type::i32, is_true(evaluate(operands[0])) || is_true(evaluate(operands[1])));
      default:
        return arithmetic(expr);
    }
  }

  Expr arithmetic(const Expr& expr) {
    Expr result{.op = expr.op, .type = expr.type, .name = expr.name};
    for (const Expr& operand : expr.operands) result.operands.push_back(evaluate(operand));
    const bool is_shift = expr.op == Op::shift_left || expr.op == Op::shift_right;
    require(is_shift || result.operands[0].type == result.operands.back().type, "operands have one type");
    result = simplified(evaluated_now(std::move(result)));
    require(result.op == Op::constant, "no operation is undefined");
    return result;
  }

  void execute() {
    locals_.clear();
    for (const Assignment& assignment : statement_->body) {
      if (assignment.guard && assignment.access >= 0) {
        require(statement_->accesses[assignment.access].is_conditional, "a guarded write is conditional");
      }
      if (assignment.guard && is_false(evaluate(*assignment.guard))) continue;
      const Expr result = evaluate(assignment.value);
      if (assignment.access < 0) {
        locals_.insert_or_assign(assignment.local, result);
        continue;
      }
      const Access& write = statement_->accesses[assignment.access];
      require(write.is_write && program_.variables[write.variable].type == result.type,
              "a value has its target's type");
      visit_type(result.type, [&]<class Value>(Value value) {
        value =
            is_floating(result.type) ? static_cast<Value>(result.value.real) : static_cast<Value>(result.value.integer);
        std::memcpy(address(write), &value, sizeof value);
      });
    }
  }

  const Program& program_;
  const Sizes& sizes_;
  const std::vector<Scalar>& arguments_;
  Arrays& arrays_;
  std::map<std::pair<int, Point>, std::uint64_t> temporaries_;
  std::map<const void*, std::map<Point, Point>> tables_;
  const Statement* statement_ = nullptr;
  Point counters_;
  std::map<int, Expr> locals_;
};

}  // namespace

std::string disagreement(const TestNest& nest, const std::vector<std::string>& calls) {
  const Reference reference(seal(nest.source), nest.parsed);
  for (const std::string& call : calls) {
    const BoundProgram bound = nest.bind(call);
    const Arrays expected = expected_arrays(nest, reference, call);
    std::map<std::string, Program> forms{{"", *bound.program},
                                         {", prepared", prepare(*bound.program, FloatMode::strict)}};
    if (const std::optional<Program> other = with_carries_from_arrays(*bound.program))
      forms.emplace(", without carries", prepare(*other, FloatMode::strict));
    for (const auto& [name, program] : forms) {
      Arrays actual = seeded_arrays(nest, call);
      std::string problem;
      try {
        Interpreter(program, bound.sizes, nest.arguments(call), actual).run();
        problem = difference(nest, call, actual, expected, FloatMode::strict);
      } catch (const std::logic_error& error) {
        problem = error.what();
      }
      if (!problem.empty()) return fmt::format("{}{}: {}", call, name, problem);
    }
  }
  return calls.empty() ? "nothing was compared" : "";
}

}  // namespace loopcast::testing
