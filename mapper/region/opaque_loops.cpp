// The loops of an opaque kernel. An innermost one has faster versions beside the careful one, which tests each access.

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <utility>

#include "mapper/ir/fold.hpp"
#include "mapper/region/opaque_printer.hpp"
#include "mapper/region/uses.hpp"

namespace loopcast::control {
namespace {

using Kind = Step::Kind;
using Op = Expr::Op;

/// A loop this short gets a version for its present length, since vectors of unknown number cost more than its work.
constexpr std::int64_t most_turns_fixed = 32;
constexpr std::int64_t least_turns_for_vectors = 8;
/// Gathers in vectors are little faster than single loads, so there must be other work to gain from.
constexpr int least_nodes_for_a_gather = 12;
/// So much work takes about as long as a wrong guess at a branch.
constexpr int most_nodes_predicated = 40;
/// The end of a loop whose length is data is mispredicted.
constexpr int turns_to_enter_a_loop = 3;
constexpr std::int64_t least_bytes_prefetched = std::int64_t{4} << 20;
constexpr std::size_t most_streams_prefetched = 4;
constexpr int prefetch_distance = 2048;

bool has_inner_loop(const Step& loop) {
  bool is_found = false;
  for_each_step(loop.body, [&](const Step& step) { is_found |= step.kind == Kind::loop; });
  return is_found;
}

/// Rows whose lengths are data tend to be short, and to follow one another.
bool is_ragged(const Step& step) {
  return step.kind == Kind::loop && !step.counters.empty() && !is_fixed(step.value) && !has_inner_loop(step);
}

/// Whether it may trap, or takes long.
bool is_heavy(const Expr& node) {
  const bool divides = (node.op == Op::divide || node.op == Op::remainder) && !is_floating(node.type);
  return (divides && !is_true(node.operands[1])) || (node.op == Op::call && !node.name.starts_with("fabs") &&
                                                     !node.name.starts_with("sqrt") && !node.name.starts_with("floor"));
}

std::set<int> plain_sums(const Residual& residual, const Step& loop) {
  std::map<int, int> uses;
  std::set<int> sums;
  for_each_step(loop.body, [&](const Step& step) {
    for_each_use(residual, step, [&](const Expr& use) { ++uses[is_cell(use) ? use.id : -1]; });
    for (const Expr& target : step.targets) {
      ++uses[is_cell(target) ? target.id : -1];
      if (!is_cell(target) || !is_floating(target.type)) continue;
      const std::optional<Accumulation> sum =
          accumulation_in(residual, step, [&](const Expr& expr) { return same(expr, target); });
      if (sum && sum->op == Op::add && sum->terms.size() == 1 && sum->terms[0].type == target.type)
        sums.insert(target.id);
    }
  });
  std::erase_if(sums, [&](int cell) { return uses[cell] != 2; });
  return sums;
}

}  // namespace

std::string OpaquePrinter::increments(const Step& loop) {
  std::vector<std::string> all;
  for (const Counter& counter : loop.counters) {
    const std::string amount = operand(counter.step);
    // In the counter's own type, where an overflow is undefined, LLVM may widen it.
    all.push_back(fmt::format("{} += ({}){}", cell(counter.cell), c_type(residual_.cells[counter.cell].type), amount));
  }
  return fmt::format("{}", fmt::join(all, ", "));
}

/// With labels of its own. Without a count, the loop's condition ends it.
std::string OpaquePrinter::version(const Step& loop, const std::string& count, const std::string& start) {
  ++versions_;
  for_each_step(loop.body, [&](const Step& part) {
    if (part.kind == Kind::label) label_versions_[part.id] = versions_;
  });
  // All versions of the dealt loop go on with one count.
  const std::string header = count.empty()
                                 ? fmt::format("; {};", text(loop.value))
                                 : fmt::format("{}; turn < {}; ++turn{}", count == "turns" ? "" : "long turn = 0",
                                               count, loop.counters.empty() ? "" : ",");
  const std::string steps = increments(loop);
  return fmt::format("for ({} {}) {{\n{}{}}}\n", header, steps, start, block(loop.body));
}

/// An iteration that lacks a value is given up. Its loop goes on only if it ends without the rest of that iteration.
std::string OpaquePrinter::inspected_loop(const Step& step, bool is_dealt) {
  bool is_steady = !step.counters.empty() && is_bounded(residual_, step);
  const std::set<int> assigned = uses_of(residual_, step.body).assigned;
  for_each_use(residual_, step.value,
               [&](const Expr& use) { is_steady &= !is_cell(use) || !assigned.contains(use.id); });
  const std::string header = is_dealt ? "long turn = 0; turn < turns; ++turn," : fmt::format("; {};", text(step.value));
  const char* start = is_dealt ? "is_lost = 0;" : is_steady ? "" : "if (is_lost) goto give_up0;";
  const int number = open_loops_.emplace_back(loop_count_++);
  const std::string body = block(step.body);
  open_loops_.pop_back();
  return fmt::format("work += {}; for ({} {}) {{\n++work; {}\n{}give_up{}:;\n}}\n",
                     is_dealt ? 0 : turns_to_enter_a_loop, header, increments(step), start, body, number);
}

/// Tests the linear subscripts in the first and the last iteration. Within the loop, their tests would keep it from
/// having vectors.
std::string OpaquePrinter::test_of_ends(const Step& loop, const Inductions& found, const std::string& turns) {
  std::set<int> declared;
  for_each_step(loop.body, [&](const Step& step) { declared.insert(step.arrays.begin(), step.arrays.end()); });
  std::set<std::string> tests;
  std::map<std::string, std::set<std::string>> sides_by_start;
  for (const auto& [place, line] : found.subscripts) {
    const int array = residual_.elements[place.first].array;
    if (declared.contains(array)) continue;
    proven_.insert(place);
    const std::string first = operand(line.first);
    const std::string side = fmt::format("{}_{}", array, place.second);
    if (same(line.slope, number(Type::i64, 1))) {
      sides_by_start[first].insert(side);
    } else {
      tests.insert(fmt::format("SPANS({0}, {1}, {2}, first{3}, count{3})", first, operand(line.slope), turns, side));
    }
  }
  for (const auto& [start, sides] : sides_by_start) {
    std::string first = "0L";
    std::string end = "__LONG_MAX__";
    for (const std::string& side : sides) {
      first = fmt::format("MAX({}, first{})", first, side);
      end = fmt::format("MIN({0}, first{1} + count{1})", end, side);
    }
    tests.insert(fmt::format("FITS({}, {}, {}, {})", start, turns, first, end));
  }
  return tests.empty() ? "" : fmt::format("{} > 0 && {}", turns, fmt::join(tests, " && "));
}

bool OpaquePrinter::is_proven(int element) const {
  const auto rank = static_cast<int>(residual_.elements[element].subscripts.size());
  return std::distance(proven_.lower_bound({element, 0}), proven_.lower_bound({element, rank})) == rank;
}

/// Whether an iteration finds all its rows before it has any lasting effect. A call for a ghost slot, even if it is
/// never made, costs a short loop its registers.
bool OpaquePrinter::may_retreat(const Step& loop) const {
  const std::set<int> carried = uses_of(residual_, loop.body).exposed;
  bool has_effects = false;
  for (const Step& step : loop.body) {
    bool is_lasting = false;
    bool may_miss = false;
    const auto look = [&](const Expr& use) {
      may_miss |= use.op == Op::load && is_indirect(kind_of(residual_.array_of(use))) && !is_proven(use.id);
    };
    for_each_step({step}, [&](const Step& part) {
      for_each_use(residual_, part, look);
      std::ranges::for_each(part.targets, look);
      for (const Expr& target : part.targets) is_lasting |= !is_cell(target) || carried.contains(target.id);
      for (const Counter& counter : part.counters) is_lasting |= carried.contains(counter.cell);
    });
    // An ordered sum hands its terms on one by one.
    const bool is_atomic = step.kind == Kind::assign && form_.mode == FloatMode::relaxed;
    if (may_miss && (has_effects || (is_lasting && !is_atomic))) return false;
    has_effects |= is_lasting;
  }
  return true;
}

/// A loop without vectors has too few loads under way to draw on all of the memory's bandwidth.
std::string OpaquePrinter::prefetches(const Step& loop) {
  std::map<int, int> streams;  // an element of each array
  bool has_tests = false;
  for (int id = 0; id < std::ssize(residual_.arrays); ++id) {
    const int object = residual_.arrays[id].object;
    for (const Touch& touch : touches_of(residual_, loop.body, id)) {
      const std::vector<Expr>& subscripts = residual_.elements[touch.element].subscripts;
      has_tests |= !is_proven(touch.element);
      bool moves = false;
      for_each_use(residual_, {.op = Op::load, .id = touch.element}, [&](const Expr& use) {
        moves |= use.op == Op::index && std::ranges::count(loop.counters, use.id, &Counter::cell) > 0;
      });
      if (moves && is_proven(touch.element) && std::ranges::all_of(subscripts, is_fixed) && object >= 0 &&
          residual_.guards.objects[object].bytes >= least_bytes_prefetched && streams.size() < most_streams_prefetched)
        streams.try_emplace(id, touch.element);
    }
  }
  std::string result;
  for (const auto& [id, element] : has_tests ? streams : std::map<int, int>{}) {
    const std::string place = offset(element);
    result += fmt::format("__builtin_prefetch((const char*)({} + {}) + {});\n", array(id), place, prefetch_distance);
  }
  return result;
}

/// The arrays that it gathers from, if it is worth vectors, and can run again without harm.
std::set<int> OpaquePrinter::speculated_arrays(const Step& loop) const {
  bool is_possible = true;
  int nodes = 0;
  for_each_step(loop.body, [&](const Step& step) {
    is_possible &=
        step.kind == Kind::assign || step.kind == Kind::branch || (step.kind == Kind::declare && step.arrays.empty());
    for (const Expr& target : step.targets) {
      const auto joined = is_cell(target) ? std::ranges::find(form_.joins, target.id, &Join::cell) : form_.joins.end();
      is_possible &= joined == form_.joins.end() || joined->kind == Join::Kind::reduction;
    }
    for_each_use(residual_, step, [&](const Expr& use) {
      is_possible &= !is_heavy(use);
      nodes += is_floating(use.type) ? 1 : 0;
    });
  });
  std::set<int> arrays;
  for (int id = 0; id < std::ssize(residual_.arrays); ++id) {
    const std::vector<Touch> touches = touches_of(residual_, loop.body, id);
    for (const Touch& touch : touches) {
      const bool is_certain = std::ranges::any_of(loop.body, [&](const Step& step) { return &step == touch.step; });
      is_possible &= !touch.is_write || (is_certain && is_proven(touch.element) && kind_of(id) < Share::Kind::ordered &&
                                         std::ranges::all_of(touches, &Touch::is_write));
      is_possible &= !has_marks(id);
      if (is_proven(touch.element)) continue;
      arrays.insert(id);
      nodes -= least_nodes_for_a_gather;
    }
  }
  return is_possible && nodes >= 0 ? arrays : std::set<int>{};
}

/// Runs the loop in strips whose subscripts are only clamped, so that it can have vectors. A strip in which one has
/// been out of its part runs again with tests, and so do the next few.
std::string OpaquePrinter::speculation(const Step& loop, const std::set<int>& arrays, const std::string& turns) {
  std::string fits = fmt::format("{} >= {}", turns, most_turns_fixed);
  for (const int id : arrays) {
    for (std::size_t d = 0; d < residual_.arrays[id].extents.size(); ++d)
      fits += fmt::format(" && IS_NARROW(first{0}_{1}, count{0}_{1}, stride{0}_{1})", id, d);
  }
  std::string keep;
  std::string restore;
  for (const int id : uses_of(residual_, {loop}).assigned) {
    keep += fmt::format("const __auto_type kept{} = {}; ", id, cell(id));
    restore += fmt::format("{} = kept{}; ", cell(id), id);
  }
  is_speculating_ = true;
  const std::string fast = version(loop, "strip", "");
  is_speculating_ = false;
  return fmt::format(
      "if ({0}) for (long left = {1}, shy = 0, strip; left > 0; left -= strip) {{\nstrip = left < 768 ? left : 512;\n"
      "if (--shy < 0) {{\n{2}int is_outside = 0;\n{3}{4}if (!is_outside) continue;\n{5}shy = 3;\n}}\n{6}}} else ",
      fits, turns, keep, may_reorder_ ? "#pragma clang loop vectorize(enable)\n" : "", fast, restore,
      version(loop, "strip", ""));
}

/// Whether a branch on data is better off as straight code, which writes to a spare place where it does not hold.
bool OpaquePrinter::is_worth_predicating(const Step& branch) const {
  bool is_possible = !proven_.empty() && !is_fixed(branch.value) && branch.body.empty() != branch.otherwise.empty();
  bool scatters = false;
  int nodes = 0;
  for_each_use(residual_, branch.value,
               [&](const Expr& use) { is_possible &= !is_heavy(use) && (use.op != Op::load || is_proven(use.id)); });
  for (const Step& step : branch.body.empty() ? branch.otherwise : branch.body) {
    if (step.kind == Kind::declare && step.arrays.empty()) continue;
    if (step.kind != Kind::assign) return false;
    const Expr& target = step.targets[0];
    const auto joined = is_cell(target) ? std::ranges::find(form_.joins, target.id, &Join::cell) : form_.joins.end();
    is_possible &= joined == form_.joins.end() || joined->kind <= Join::Kind::reduction;
    is_possible &= is_cell(target) || (kind_of(residual_.array_of(target)) != Share::Kind::ordered);
    scatters |= !is_cell(target) && !is_proven(target.id);
    for_each_use(residual_, step, [&](const Expr& use) {
      ++nodes;
      is_possible &= !is_heavy(use) && (use.op != Op::load || is_same_value(residual_, use, target) ||
                                        (is_proven(use.id) && !has_marks(residual_.array_of(use))));
    });
  }
  return is_possible && scatters && nodes <= most_nodes_predicated;
}

std::string OpaquePrinter::predicated(const Step& branch) {
  const std::function<std::string(const Expr&)> without_branches = [&](const Expr& test) -> std::string {
    if (test.op != Op::logical_and && test.op != Op::logical_or) return fmt::format("!!{}", operand(test));
    const std::string first = without_branches(test.operands[0]);
    return fmt::format("({} {} {})", first, test.op == Op::logical_and ? '&' : '|', without_branches(test.operands[1]));
  };
  // If LLVM saw where the mask comes from, it would bring the branch back.
  std::string result = fmt::format("{{ long mask = -(long){}{}; __asm__(\"\" : \"+r\"(mask));\n",
                                   branch.body.empty() ? "!" : "", without_branches(branch.value));
  for (const Step& step : branch.body.empty() ? branch.otherwise : branch.body) {
    if (step.kind != Kind::assign) continue;
    if (!is_cell(step.targets[0])) {
      result += predicated_store(step);
      continue;
    }
    const std::string value = text(step.value);
    const int id = step.targets[0].id;
    result += fmt::format("{{ const __auto_type value = {0}; {1} = mask ? value : {1}; }}\n", value, cell(id));
    const auto joined = std::ranges::find(form_.joins, id, &Join::cell);
    if (joined != form_.joins.end()) result += fmt::format("set{} |= mask & 1;\n", joined - form_.joins.begin());
  }
  return result + "}\n";
}

/// The versions that rely on the test of the ends.
std::string OpaquePrinter::fast_versions(const Step& loop, const Inductions& found, const std::string& turns,
                                         bool is_dealt) {
  const std::string pragma = may_reorder_ ? "#pragma clang loop vectorize(enable)\n" : "";
  Valuation now;
  for (const Input& input : residual_.inputs) now.inputs.push_back(input.value);
  const std::int64_t count = is_dealt || !found.turns ? 0 : turns_of(residual_, loop, now).value_or(0);
  std::string result;
  if (count > 1 && count <= most_turns_fixed && contains(loop.value, Op::argument)) {
    // Once LLVM has unrolled a sum, it finds no vectors in it.
    const bool wants_vectors = may_reorder_ && count >= least_turns_for_vectors;
    result =
        fmt::format("if ({} == {}) {{\n{}{}}} else ", turns, count,
                    wants_vectors ? "#pragma clang loop vectorize(enable) interleave_count(2) unroll(disable)\n" : "",
                    version(loop, std::to_string(count), ""));
  }
  if (const std::set<int> arrays = speculated_arrays(loop); !arrays.empty()) result += speculation(loop, arrays, turns);
  const std::string hints = prefetches(loop);
  const bool is_short = !is_dealt && !is_fixed(loop.value);
  const std::string plain = version(loop, is_dealt ? turns : "", is_short ? "" : hints);
  return fmt::format("{}{{\n{}{}{}}}\n", result, is_short ? hints : "", pragma, plain);
}

std::string OpaquePrinter::loop(const Step& step) {
  const bool is_dealt = form_.role != Role::whole && depth_ == 0;
  const std::string before = is_dealt ? start_of_stretch(step) : "";
  ++depth_;
  std::string result =
      form_.role == Role::inspector ? inspected_loop(step, is_dealt) : version(step, is_dealt ? "turns" : "", "");
  const bool is_innermost = !has_inner_loop(step);
  // Around long loops, tests cost too little to be worth a second copy.
  const bool has_short_rows = is_dealt && std::ranges::any_of(step.body, is_ragged) && residual_.exits.empty() &&
                              std::ranges::all_of(residual_.arrays, [](const Array& each) { return each.object >= 0; });
  const bool has_versions = form_.role != Role::inspector && (is_innermost || has_short_rows);
  const Inductions found = has_versions ? inductions_of(residual_, step) : Inductions{};
  const std::string turns = is_dealt ? "turns" : found.turns ? operand(*found.turns) : "";
  const std::set<std::pair<int, int>> outer = proven_;
  if (const std::string test = turns.empty() ? "" : test_of_ends(step, found, turns); !test.empty()) {
    // Clang may then reorder a floating sum. All ranks must get the same bits from a loop that all of them run.
    may_reorder_ = form_.role != Role::whole && form_.mode == FloatMode::relaxed && (is_dealt || !form_.is_repeated);
    if (may_reorder_ && is_innermost) sums_ = plain_sums(residual_, step);
    if (is_innermost) {
      result = fmt::format("if ({}) {{\n{}}} else {}", test, fast_versions(step, found, turns, is_dealt), result);
    } else {
      retreat_ = may_retreat(step) ? "end" : "";
      fast_rows_ = version(step, turns, "");
      retreat_.clear();
      result = fmt::format("if ({}) RUN_FAST_ROWS\n{}", test, result);
    }
    proven_ = outer;
    sums_.clear();
  }
  --depth_;
  return before + result;
}

}  // namespace loopcast::control
