#include "mapper/region/sweep_log.hpp"

#include <algorithm>
#include <set>
#include <utility>

#include "mapper/ir/fold.hpp"

namespace loopcast::control {

const char* const row_log_helpers = R"(
struct step { long source, scaling; double scale; long has_added; };
struct log {
  long rows, pitch, has_failed, duplicates; int *handles, *holders;
  struct step* steps; double* factors; unsigned char* is_added;
};
static inline long handle_of(struct log* log, long row) {
  if (__builtin_expect((unsigned long)row < (unsigned long)log->rows, 1)) return log->handles[row];
  log->has_failed = 1;
  return 0;
}
static inline long move_row(struct log* log, long row, long handle) {
  const long old = handle_of(log, row);
  if (log->has_failed) return 0;
  log->duplicates -= --log->holders[old] > 0;
  log->duplicates += log->holders[handle]++ > 0;
  return log->handles[row] = handle;
}
static inline void take_source(struct log* log, long step, long source) {
  struct step* own = log->steps + step;
  if (__builtin_expect(own->source == source, 1)) return;
  log->has_failed |= own->source >= 0;
  own->source = source;
}
static inline long add_row(struct log* log, long step, long target, long source, double factor) {
  take_source(log, step, source);
  const long at = step * log->pitch + target;
  if (__builtin_expect((target == source) | log->is_added[at] | log->duplicates, 0)) log->has_failed = 1;
  log->steps[step].has_added = 1;
  log->factors[at] = factor;
  return log->is_added[at] = 1;
}
static inline long scale_row(struct log* log, long step, long source, double scale, long divides) {
  take_source(log, step, source);
  struct step* own = log->steps + step;
  log->has_failed |= own->scaling | log->duplicates;
  own->scale = scale;
  return own->scaling = 1 + 2 * divides + 4 * own->has_added;
}
#define LOG(number) ((struct log*)hooks->context + (number))
#define loopcast_handle(log, ...) handle_of(LOG(log), __VA_ARGS__)
#define loopcast_move(log, ...) move_row(LOG(log), __VA_ARGS__)
#define loopcast_add(log, ...) add_row(LOG(log), __VA_ARGS__)
#define loopcast_scale(log, ...) scale_row(LOG(log), __VA_ARGS__)
)";

namespace {

using Kind = Step::Kind;
using Op = Expr::Op;

class SweepLogger {
 public:
  SweepLogger(Residual& residual, const SweptColumn& column, FloatMode mode)
      : residual_(residual), column_(column), mode_(mode), ignored_(residual.add_cell("logged", Type::i64)) {}

  bool run(Steps& body) {
    for (std::size_t count = SIZE_MAX; std::exchange(count, held_.size()) != held_.size();) {
      for_each_step(body, [&](const Step& step) {
        const int log = step.kind == Kind::assign && is_cell(step.targets[0]) ? log_of(step.value) : -1;
        if (log >= 0 && !held_.contains(step.targets[0].id))
          held_[step.targets[0].id] = {log, residual_.add_cell("handle", Type::i64)};
      });
    }
    return rewrite(body, false, true);
  }

 private:
  /// A cell that holds a value of the column.
  struct Held {
    int log = -1;
    Expr handle;
  };

  /// -1 unless it is a value of the column as it stands.
  [[nodiscard]] int log_of(const Expr& expr) const {
    if (is_cell(expr)) return held_.contains(expr.id) ? held_.at(expr.id).log : -1;
    return expr.op == Op::load && column_.logs.contains(expr.id) ? column_.logs.at(expr.id) : -1;
  }

  [[nodiscard]] int values_in(const Expr& expr) const {
    int count = 0;
    for_each_use(residual_, expr, [&](const Expr& use) { count += log_of(use) >= 0 ? 1 : 0; });
    return count;
  }

  [[nodiscard]] bool is_value(const Expr& expr, int log) const { return log_of(expr) == log && values_in(expr) == 1; }

  static Expr call(const char* name, int log, std::vector<Expr> operands) {
    operands.insert(operands.begin(), number(Type::i32, log));
    return {.op = Op::call, .type = Type::i64, .operands = std::move(operands), .name = name};
  }

  [[nodiscard]] Expr row_of(const Expr& load) const {
    return residual_.elements[load.id].subscripts[1 - column_.dimension];
  }

  [[nodiscard]] Expr handle_of(const Expr& value) const {
    return is_cell(value) ? held_.at(value.id).handle : call("loopcast_handle", log_of(value), {row_of(value)});
  }

  /// A term as a factor times a value of the column. Only relaxed mode may regroup a longer product for that.
  [[nodiscard]] std::optional<std::pair<Expr, Expr>> split(const Expr& term, int log) const {
    if (is_value(term, log)) return std::pair(Expr{.type = term.type, .value = {.real = 1}}, term);
    if (values_in(term) != 1 || (term.op != Op::multiply && term.op != Op::divide)) return std::nullopt;
    const int side = values_in(term.operands[0]) == 1 ? 0 : 1;
    const bool is_plain = term.op == Op::multiply && is_value(term.operands[side], log);
    if (is_plain) return std::pair(term.operands[1 - side], term.operands[side]);
    if (mode_ == FloatMode::strict || (term.op == Op::divide && side == 1)) return std::nullopt;
    std::optional<std::pair<Expr, Expr>> inner = split(term.operands[side], log);
    if (inner) inner->first = {.op = term.op, .type = term.type, .operands = {inner->first, term.operands[1 - side]}};
    return inner;
  }

  /// The call that stands for a new value of an element.
  std::optional<Expr> operation(const Expr& target, const Expr& value, bool is_in_loop) {
    const int log = log_of(target);
    if (!is_value(target, log)) return std::nullopt;
    // A handle in a cell would not keep its value if the row changed meanwhile.
    if (is_value(value, log))
      return has_changed_rows_ || is_in_loop
                 ? std::nullopt
                 : std::optional(call("loopcast_move", log, {row_of(target), handle_of(value)}));
    if (value.op < Op::add || value.op > Op::divide) return std::nullopt;
    const int side = is_same_value(residual_, value.operands[0], target) ? 0 : 1;
    const Expr& other = value.operands[1 - side];
    const bool commutes = value.op == Op::add || value.op == Op::multiply;
    if (!is_same_value(residual_, value.operands[side], target) || (side == 1 && !commutes)) return std::nullopt;
    has_changed_rows_ = true;
    if (value.op >= Op::multiply) {
      if (values_in(other) > 0 || !held_.empty()) return std::nullopt;
      return call("loopcast_scale", log,
                  {column_.step, handle_of(target), other, number(Type::i32, value.op == Op::divide ? 1 : 0)});
    }
    const std::optional<std::pair<Expr, Expr>> term = split(other, log);
    if (!term || (zero_skips_ && !is_same_value(residual_, term->second, *zero_skips_))) return std::nullopt;
    const Expr factor =
        value.op == Op::add ? term->first : Expr{.op = Op::negate, .type = value.type, .operands = {term->first}};
    return call("loopcast_add", log, {column_.step, handle_of(target), handle_of(term->second), factor});
  }

  /// `if (t != 0)` around the last additions of multiples of t only saves time, unless a factor is infinite.
  bool drop_zero_test(Step& step, const Steps& steps, bool is_last) {
    const std::vector<Expr>& sides = step.value.operands;
    if (mode_ == FloatMode::strict || zero_skips_ || (step.value.op != Op::equal && step.value.op != Op::not_equal) ||
        log_of(sides[0]) < 0 || sides[1].op != Op::constant || sides[1].value.real != 0 || !is_last)
      return false;
    const Steps& if_zero = step.value.op == Op::equal ? step.body : step.otherwise;
    const auto is_other = [](const Step& each) { return each.kind != Kind::label; };
    auto rest = steps.begin() + (&step - steps.data()) + 1;
    if (if_zero.size() == 1 && if_zero[0].kind == Kind::jump) {
      rest = std::find_if(rest, steps.end(),
                          [&](const Step& each) { return !is_other(each) && each.id == if_zero[0].id; });
    } else if (!if_zero.empty()) {
      return false;
    }
    if (std::any_of(rest, steps.end(), is_other)) return false;
    zero_skips_ = sides[0];
    step.value = number(Type::i32, step.value.op == Op::equal ? 0 : 1);
    return true;
  }

  /// `is_last` says that nothing but labels follows the steps in the sweep.
  bool rewrite(Steps& steps, bool is_in_loop, bool is_last) {
    for (Step& step : steps) {
      if (step.kind == Kind::stop || step.kind == Kind::complex) return false;
      if (step.kind != Kind::assign) {
        if (values_in(step.value) > 0 && (step.kind != Kind::branch || !drop_zero_test(step, steps, is_last)))
          return false;
        const bool ends = is_last && step.kind == Kind::branch &&
                          std::all_of(&step + 1, steps.data() + steps.size(),
                                      [](const Step& each) { return each.kind == Kind::label; });
        if (!rewrite(step.body, is_in_loop || step.kind == Kind::loop, ends) ||
            !rewrite(step.otherwise, is_in_loop, ends))
          return false;
        continue;
      }
      Expr& target = step.targets[0];
      if (is_cell(target) && held_.contains(target.id)) {
        if (!is_value(step.value, log_of(target)) || (zero_skips_ && same(target, *zero_skips_))) return false;
        step.value = handle_of(step.value);
        target = handle_of(target);
      } else if (is_cell(target)) {
        if (values_in(step.value) > 0) return false;
      } else {
        const std::optional<Expr> logged =
            log_of(target) < 0 ? std::nullopt : operation(target, step.value, is_in_loop);
        if (!logged || (zero_skips_ && logged->name != "loopcast_add")) return false;
        step.value = *logged;
        target = ignored_;
      }
    }
    return true;
  }

  Residual& residual_;
  const SweptColumn& column_;
  FloatMode mode_;
  Expr ignored_;
  std::map<int, Held> held_;
  bool has_changed_rows_ = false;
  std::optional<Expr> zero_skips_;  ///< the value whose test has been dropped
};

}  // namespace

std::optional<Steps> logging_sweep(Residual& residual, Steps body, const SweptColumn& column, FloatMode mode) {
  return SweepLogger(residual, column, mode).run(body) ? std::optional(std::move(body)) : std::nullopt;
}

}  // namespace loopcast::control
