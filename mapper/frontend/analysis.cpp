#include "mapper/frontend/analysis.hpp"

#include <algorithm>
#include <set>

#include "mapper/frontend/assumptions.hpp"
#include "mapper/frontend/flat.hpp"
#include "mapper/frontend/limits.hpp"
#include "mapper/frontend/loop_domain.hpp"
#include "mapper/frontend/sweeps.hpp"
#include "mapper/frontend/switches.hpp"
#include "mapper/ir/fold.hpp"
#include "mapper/ir/naming.hpp"

namespace loopcast::frontend {
namespace {

using Op = Expr::Op;

/// Where something runs: at these points, if also the guard holds.
struct Reach {
  isl::set points;
  std::optional<Expr> guard{};
};

/// A statement whose accesses are still touches.
struct Draft {
  Statement statement;
  std::vector<int> touches{};
  std::map<int, int> locals{};  ///< by their number in the outline
};

isl::map relation_of(const Touch& touch) {
  isl::map map = isl_call(isl_map_from_domain, touch.points);
  for (const Index& subscript : touch.subscripts)
    map = isl_call(isl_map_flat_range_product, map, subscript.affine.as_map());
  return map.n_basic_map() > 1 ? map.coalesce() : map;
}

/// Whether it has one dimension, but for a few components of each cell.
bool is_flat(const Declared& declared) {
  return !declared.extents.empty() &&
         std::all_of(declared.extents.begin() + 1, declared.extents.end(), [](const std::optional<Expr>& extent) {
           return extent && extent->op == Op::constant && extent->value.integer <= max_components;
         });
}

class Analyser {
 public:
  Analyser(Outline outline, const KnownArguments& known, AffineAnalysis& analysis)
      : outline_(std::move(outline)),
        analysis_(analysis),
        reader_(analysis.isl->get(), outline_, known),
        known_(known) {}

  void run() {
    settle_switches(outline_, known_);
    const isl::set context = context_of_calls();
    for (const Expr& factor : reader_.is_exact() ? std::vector<Expr>{} : split_sweeps(outline_)) {
      const Expr is_negative = apply(Op::less, Type::i32, {factor, number(factor.type, 0)});
      reader_.hazards.push_back({reader_.try_holds(is_negative, context).value_or(context), reader_.all_sizes()});
    }
    walk(outline_.steps, {context});
    std::map<int, std::vector<Touch*>> by_variable;
    for (Touch& touch : analysis_.touches) by_variable[outline_.references[touch.reference].variable].push_back(&touch);
    for (const auto& [variable, touches] : by_variable) {
      const Reference& first = outline_.references[touches[0]->reference];
      std::vector<isl::pw_aff> rows =
          affine("a subscript of " + outline_.variables[variable].variable.name, first.place,
                 [&] { return recover_dimensions(touches, is_flat(outline_.variables[variable]), reader_); });
      if (!rows.empty()) analysis_.rows[variable] = std::move(rows);
    }
    for (Touch& touch : analysis_.touches) touch.relation = relation_of(touch);
    const isl::set ordinary = ordinary_sizes(outline_, analysis_.touches, reader_);
    if (isl_set_plain_is_universe(ordinary.get()) != isl_bool_true) {
      for (Touch& touch : analysis_.touches) touch.relation = touch.relation->intersect_params(ordinary).coalesce();
      for (Draft& draft : drafts_)
        draft.statement.domain = draft.statement.domain.intersect_params(ordinary).coalesce();
      std::erase_if(drafts_, [](const Draft& draft) { return draft.statement.domain.is_empty(); });
    }
    analysis_.program = std::make_shared<Program>(assemble(narrowed_by_switches(context).params().intersect(ordinary)));
    analysis_.sizes = reader_.sizes();
    analysis_.size_positions = reader_.size_positions();
    analysis_.hazards = std::move(reader_.hazards);
    analysis_.has_narrow_products = reader_.has_narrow_products;
  }

 private:
  /// Runs a use of the reader, and turns its failure into a message about `subject`.
  template <class Read>
  std::invoke_result_t<Read> affine(const std::string& subject, const SourcePlace& place, const Read& read) {
    reader_.place = place;
    try {
      return read();
    } catch (const NotAffine& failure) {
      const std::string cause = subject + " is not affine: " + failure.cause;
      if (failure.cure.empty()) {
        refuse(
            place, cause,
            "build it from counters and integer parameters with +, -, constant factors and divisors, min, max and ?:");
      }
      std::string names;
      for (const int position : failure.cure)
        names += (names.empty() ? "" : ", ") + outline_.parameter_at(position).name;
      throw NeedsArguments{failure.cure,
                           refusal_text(place, cause, "give the sizes: it is affine once " + names + " is known")};
    }
  }

  /// No unsigned size is negative, and no extent. Only what keeps the set convex is used.
  isl::set context_of_calls() {
    const isl::set universe = isl::set::universe(reader_.sizes().add_unnamed_tuple(0));
    isl::set context = universe;
    for (int size = 0; size < std::ssize(reader_.size_positions()); ++size) {
      if (is_signed_integer(outline_.parameter_at(reader_.size_positions()[size]).type)) continue;
      context = isl_call(isl_set_lower_bound_si, context, isl_dim_param, size, 0);
    }
    for (const Declared& declared : outline_.variables) {
      if (declared.variable.parameter < 0) continue;
      for (const std::optional<Expr>& extent : declared.extents) {
        if (!extent || !is_signed_integer(extent->type)) continue;
        const std::optional<isl::set> valid =
            reader_.try_holds(apply(Op::greater_equal, Type::i32, {*extent, number(extent->type, 0)}), universe);
        if (valid && valid->n_basic_set() == 1 && !valid->involves_locals() &&
            std::ranges::all_of(reader_.hazards, [](const Hazard& hazard) { return hazard.cure.empty(); })) {
          context = context.intersect(*valid);
        }
        reader_.hazards.clear();  // each call computes the extents as C does
      }
    }
    return context.coalesce();
  }

  /// What the outcome of `if (m > n) return;` says of two sizes may rule dependences out. A test of one says little.
  isl::set narrowed_by_switches(isl::set context) {
    for (int position = outline_.positions(); const Expr& test : outline_.switches) {
      const auto outcome = known_.find(position++);
      Positions tested;
      for_each_node(test, [&](const Expr& node) {
        if (node.op == Op::argument) tested.insert(node.id);
      });
      const auto is_in_a_bound = [&](int size) { return bounds_.contains(size); };
      if (outcome == known_.end() || tested.size() < 2 || !std::ranges::all_of(tested, is_in_a_bound)) continue;
      const auto hazards = std::ssize(reader_.hazards);
      const std::optional<isl::set> valid = reader_.try_holds(outcome->second != 0 ? test : negation(test), context);
      const auto has_cure = [](const Hazard& hazard) { return !hazard.cure.empty(); };
      if (valid && valid->n_basic_set() == 1 && !valid->involves_locals() &&
          std::none_of(reader_.hazards.begin() + hazards, reader_.hazards.end(), has_cure))
        context = *valid;
      reader_.hazards.erase(reader_.hazards.begin() + hazards, reader_.hazards.end());
    }
    return context;
  }

  /// Narrows the points by the affine parts of a condition, and adds the rest to the guard.
  Reach narrowed(const Reach& reach, const Expr& condition) {
    reader_.is_under_data |= reach.guard.has_value();
    if (const std::optional<isl::set> points = reader_.try_holds(condition, reach.points))
      return {*points, reach.guard};
    const std::vector<Expr>& parts = condition.operands;
    if (condition.op == Op::logical_and) return narrowed(narrowed(reach, parts[0]), parts[1]);
    if (condition.op == Op::logical_not && parts[0].op == Op::logical_not) return narrowed(reach, parts[0].operands[0]);
    if (condition.op == Op::logical_not && parts[0].op == Op::logical_or) {
      return narrowed(narrowed(reach, negation(parts[0].operands[0])), negation(parts[0].operands[1]));
    }
    return {reach.points, reach.guard ? both(*reach.guard, condition) : condition};
  }

  void walk(const std::vector<Construct>& steps, const Reach& reach) {
    for (const Construct& step : steps) {
      reader_.place = step.place;
      reader_.is_under_data = reach.guard.has_value();
      if (step.kind == Construct::Kind::when) {
        walk(step.body, narrowed(reach, step.value));
      } else if (step.kind == Construct::Kind::loop) {
        walk_loop(step, reach);
      } else {
        add_statement(step, reach);
      }
    }
  }

  void walk_loop(const Construct& step, const Reach& reach) {
    if (std::ssize(loops_) == max_loop_depth) {
      refuse(step.place, "more than " + std::to_string(max_loop_depth) + " loops are nested", "merge some of them");
    }
    const LoopHeader& header = outline_.loops[step.id];
    const LoopDomain loop = affine("the loop over " + header.counter, step.place,
                                   [&] { return loop_domain(header, step.id, reach.points, reader_); });
    for (const Expr* part : {&header.start, &header.condition}) {
      for_each_node(*part, [&](const Expr& node) {
        if (node.op == Op::argument && reader_.used().contains(node.id)) bounds_.insert(node.id);
      });
    }
    loops_.push_back({header.counter, loop.direction});
    position_.push_back(0);
    walk(step.body, {loop.points, reach.guard});
    position_.pop_back();
    loops_.pop_back();
    ++position_.back();
    reader_.define_lazily(step.id, [loop] { return last_counter(loop); });
  }

  void add_statement(const Construct& step, Reach reach) {
    if (reach.points.is_empty()) return;
    if (std::ssize(drafts_) == max_statements) {
      refuse(step.place, "the nest has more than " + std::to_string(max_statements) + " statements",
             "split it into several nests");
    }
    Expr value = step.value;
    if (reach.guard && step.kind == Construct::Kind::initialise) {
      value = choose(*reach.guard, value, number(value.type, 0));
      reach.guard.reset();
    }
    Draft draft{{.name = "", .place = step.place, .loops = loops_, .domain = reach.points, .position = position_}};
    Assignment assignment;
    if (reach.guard) assignment.guard = lower(*reach.guard, reach.points, false, draft);
    assignment.value = lower(value, reach.points, reach.guard.has_value(), draft);
    assignment.access = touch(step.id, true, reach.points, reach.guard.has_value(), draft);
    draft.statement.body.push_back(std::move(assignment));
    drafts_.push_back(draft);
    ++position_.back();
  }

  /// The expression in the terms of its statement.
  Expr lower(const Expr& expr, const isl::set& points, bool is_conditional, Draft& draft) {
    // A kernel is given only the arguments of the signature.
    if (const DerivedSize* size = expr.op == Op::argument ? outline_.derived_at(expr.id) : nullptr) return size->value;
    reader_.is_under_data = is_conditional;
    Expr result{.op = expr.op, .type = expr.type, .id = expr.id, .value = expr.value, .name = expr.name};
    if (expr.op == Op::load) {
      if (points.is_empty()) return number(expr.type, 0);
      result.id = touch(expr.id, false, points, is_conditional, draft);
    } else if (expr.op == Op::index) {
      result.affine = reader_.congruent(expr, points);
      result.id = -1;
    } else if (expr.op == Op::let || expr.op == Op::local) {
      const auto [local, is_new] = draft.locals.emplace(expr.id, draft.statement.locals.size());
      if (is_new) draft.statement.locals.push_back(expr.operands[0].type);
      result.id = local->second;
    }
    const bool is_lazy = expr.op == Op::select || expr.op == Op::logical_and || expr.op == Op::logical_or;
    for (std::size_t at = 0; at < expr.operands.size(); ++at) {
      // An affine condition on a read is kept as a function, which is constant on the pieces that `prepare` makes.
      const std::optional<isl::set> chosen =
          is_lazy && at == 0 && contains(expr, Op::load) ? reader_.try_holds(expr.operands[0], points) : std::nullopt;
      if (chosen) {
        result.operands.push_back({.op = Op::index, .affine = chosen->gist(points).indicator_function()});
        continue;
      }
      Reach reach{points};
      if (is_lazy && at > 0 && contains(expr.operands[at], Op::load)) {
        reach = narrowed(reach, at == 2 || expr.op == Op::logical_or ? negation(expr.operands[0]) : expr.operands[0]);
      }
      result.operands.push_back(lower(expr.operands[at], reach.points, is_conditional || reach.guard, draft));
    }
    return result;
  }

  /// The number of the access in its statement. Reads of one element share an access where one covers the other.
  int touch(int reference, bool is_write, const isl::set& points, bool is_conditional, Draft& draft) {
    const Reference& element = outline_.references[reference];
    for (int access = 0; access < std::ssize(draft.touches) && !is_write; ++access) {
      Touch& earlier = analysis_.touches[draft.touches[access]];
      const Reference& other = outline_.references[earlier.reference];
      if (other.variable != element.variable || !std::ranges::equal(other.subscripts, element.subscripts, same) ||
          !points.is_subset(earlier.points)) {
        continue;
      }
      if (!is_conditional && earlier.is_conditional && !earlier.points.is_subset(points)) continue;
      earlier.is_conditional = earlier.is_conditional && is_conditional;
      return access;
    }
    reader_.is_under_data = is_conditional;
    std::vector<Index> subscripts;
    for (const Expr& subscript : element.subscripts) {
      subscripts.push_back(affine("the subscript of " + element.text, element.place,
                                  [&] { return reader_.subscript(subscript, points); }));
    }
    draft.touches.push_back(static_cast<int>(analysis_.touches.size()));
    analysis_.touches.push_back({reference, is_write, is_conditional, loops_, points, std::move(subscripts)});
    return static_cast<int>(draft.touches.size()) - 1;
  }

  /// Removes the sizes that nothing depends on, so that a new value of one causes no new planning.
  template <class Object, class Remove>
  [[nodiscard]] Object with_used_sizes(Object object, Remove remove) const {
    for (auto size = std::ssize(reader_.size_positions()); size-- > 0;) {
      if (!reader_.used().contains(reader_.size_positions()[size]))
        object = isl_call(remove, object, isl_dim_param, size, 1);
    }
    return object;
  }

  [[nodiscard]] int components_of(int variable) const {
    const std::vector<std::optional<Expr>>& extents = outline_.variables[variable].extents;
    std::int64_t last = 0;
    if (extents.size() > 1 && extents.back()) {
      const Expr extent = with_arguments(outline_, *extents.back(), known_);
      last = extent.op == Op::constant ? extent.value.integer : 0;
    } else if (analysis_.rows.contains(variable) && analysis_.rows.at(variable).back().as_aff().is_cst()) {
      last = to_int64(analysis_.rows.at(variable).back().as_aff().constant_val());
    }
    return last > 1 && last <= max_components ? static_cast<int>(last) : 0;
  }

  Program assemble(const isl::set& context) {
    Program program{
        .isl = analysis_.isl, .name = outline_.name, .context = with_used_sizes(context, isl_set_project_out)};
    program.size_positions.assign(reader_.used().begin(), reader_.used().end());
    for (int size = 0; size < std::ssize(program.size_positions); ++size) {
      program.sizes.emplace_back(isl_set_get_dim_name(program.context.get(), isl_dim_param, size));
    }
    std::map<int, int> numbers;
    const auto number_of = [&](int variable) {
      const auto [entry, is_new] = numbers.emplace(variable, program.variables.size());
      if (is_new) {
        Variable added = outline_.variables[variable].variable;
        if (analysis_.rows.contains(variable)) added.rank += static_cast<int>(analysis_.rows.at(variable).size());
        added.components = components_of(variable);
        add_variable(program, added);
      }
      return entry->second;
    };
    for (int position = 0; position < std::ssize(outline_.parameters); ++position) {
      if (outline_.parameters[position].rank > 0) number_of(position);
    }
    for (Draft& draft : drafts_) {
      Statement& statement = draft.statement;
      statement.domain = with_used_sizes(statement.domain, isl_set_project_out);
      for (const int each : draft.touches) {
        const Touch& touch = analysis_.touches[each];
        const Reference& reference = outline_.references[touch.reference];
        statement.accesses.push_back({number_of(reference.variable), touch.is_write, touch.is_conditional,
                                      with_used_sizes(*touch.relation, isl_map_project_out), reference.place});
      }
      rewrite_expressions(statement, [&](Expr node) {
        if (node.affine) node.affine = with_used_sizes(*node.affine, isl_pw_aff_drop_dims);
        return node;
      });
      program.statements.push_back(statement);
    }
    name_tuples(program);
    return program;
  }

  Outline outline_;
  AffineAnalysis& analysis_;
  AffineReader reader_;
  const KnownArguments& known_;
  Positions bounds_;  ///< the sizes in the headers of loops
  std::vector<Draft> drafts_;
  std::vector<Loop> loops_;          ///< that are open
  std::vector<int> position_ = {0};  ///< of the next statement
};

}  // namespace

AffineAnalysis analyse(const Outline& outline, const KnownArguments& known) {
  AffineAnalysis analysis{std::make_shared<IslContext>()};
  const IslBudget budget(analysis.isl->get(), max_analysis_steps);
  try {
    Analyser(outline, known, analysis).run();
  } catch (const isl::exception&) {
    if (!budget.is_spent()) throw;
  }
  if (budget.is_spent()) {
    refuse(outline.place, "the bounds and subscripts of " + outline.name + " have too many cases to analyse",
           "use fewer divisions, remainders and conditions in them, or split the nest");
  }
  return analysis;
}

}  // namespace loopcast::frontend
