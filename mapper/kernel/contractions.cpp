#include "mapper/kernel/contractions.hpp"

#include <algorithm>
#include <bit>
#include <numeric>

namespace loopcast::tiling {
namespace {

bool is_same_value(const Expr& first, const Expr& second, const std::vector<Reference>& references) {
  if (first.op != second.op || first.type != second.type || first.op == Expr::Op::index) return false;
  if (first.op == Expr::Op::load) return is_same_element(references[first.id], references[second.id]);
  return first.id == second.id && first.name == second.name && first.value.integer == second.value.integer &&
         std::bit_cast<std::int64_t>(first.value.real) == std::bit_cast<std::int64_t>(second.value.real) &&
         std::ranges::equal(first.operands, second.operands, [&](const Expr& left, const Expr& right) {
           return is_same_value(left, right, references);
         });
}

/// Sorts the sub-expressions of a statement into the cell and the operands, for one choice of i, j and k.
class OperandFinder {
 public:
  OperandFinder(const Statement& statement, const std::vector<Reference>& references, ContractionShape& shape)
      : statement_(statement), references_(references), found_(shape) {}

  bool find() {
    for (const Assignment& assignment : statement_.body) {
      if (!is_harmless(assignment.value, references_) || !sort(assignment.value)) return false;
      if (assignment.guard && (!is_harmless(*assignment.guard, references_) || !sort(*assignment.guard))) return false;
    }
    return !found_.row_operands.empty() && !found_.column_operands.empty();
  }

 private:
  /// What a value depends on.
  enum Trait : std::uint8_t { on_instance = 1, on_i = 2, on_j = 4, on_both = on_instance | on_i | on_j };

  [[nodiscard]] unsigned traits_of(const Expr& expression) const {
    if (expression.op == Expr::Op::local || expression.op == Expr::Op::let) return on_both;
    unsigned traits = 0;
    const auto note = [&](const isl::pw_aff& function) {
      if (slope_of(function, along(found_.i, statement_.loops.size())) != 0) traits |= on_i;
      if (slope_of(function, along(found_.j, statement_.loops.size())) != 0) traits |= on_j;
    };
    if (expression.op == Expr::Op::load || expression.op == Expr::Op::index) traits = on_instance;
    if (expression.op == Expr::Op::index) note(*expression.affine);
    if (expression.op == Expr::Op::load) std::ranges::for_each(references_[expression.id].subscripts, note);
    for (const Expr& operand : expression.operands) traits |= traits_of(operand);
    return traits;
  }

  bool sort(const Expr& expression) {
    const unsigned traits = traits_of(expression);
    if (traits == 0) return true;
    if (traits != on_both) {
      std::vector<ContractionShape::Operand>& operands =
          (traits & on_j) != 0 ? found_.column_operands : found_.row_operands;
      const auto same = std::ranges::find_if(operands, [&](const ContractionShape::Operand& known) {
        return is_same_value(*known[0], expression, references_);
      });
      (same == operands.end() ? operands.emplace_back() : *same).push_back(&expression);
      return true;
    }
    if (expression.op == Expr::Op::load) {
      found_.cell_accesses.push_back(expression.id);
      return is_same_element(references_[expression.id], references_[found_.cell_accesses[0]]);
    }
    return expression.op != Expr::Op::index &&
           std::ranges::all_of(expression.operands, [&](const Expr& operand) { return sort(operand); });
  }

  const Statement& statement_;
  const std::vector<Reference>& references_;
  ContractionShape& found_;
};

bool may_be_contraction(const Statement& statement, std::size_t counters) {
  return counters >= 3 && std::ranges::count_if(statement.accesses, &Access::is_write) == 1;
}

}  // namespace

std::vector<ContractionShape> contraction_shapes(const Statement& statement, const std::vector<Reference>& references,
                                                 const std::vector<int>& counters) {
  if (!may_be_contraction(statement, counters.size())) return {};
  const std::vector<Access>& accesses = statement.accesses;
  const auto write = static_cast<int>(std::ranges::find_if(accesses, &Access::is_write) - accesses.begin());
  const Reference& cell = references[write];
  if (!cell.is_certain) return {};
  // By counter, the one subscript of the cell that it moves. Thus different (i, j) are different cells.
  std::map<int, std::size_t> place_of;
  std::vector<int> summed;
  for (const int counter : counters) {
    std::vector<std::size_t> places;
    bool is_regular = true;
    for (std::size_t place = 0; place < cell.subscripts.size(); ++place) {
      const auto slope = slope_of(cell.subscripts[place], along(counter, statement.loops.size()));
      is_regular = is_regular && slope;
      if (slope != 0) places.push_back(place);
    }
    if (is_regular && places.empty()) summed.push_back(counter);
    if (is_regular && places.size() == 1) place_of[counter] = places[0];
  }
  std::vector<ContractionShape> shapes;
  for (const auto& [i, row_place] : place_of) {
    for (const auto& [j, column_place] : place_of) {
      for (auto k = summed.rbegin(); k != summed.rend() && row_place != column_place; ++k) {
        ContractionShape shape{.i = i, .j = j, .k = *k, .cell_accesses = {write}};
        if (OperandFinder(statement, references, shape).find()) shapes.push_back(std::move(shape));
      }
    }
  }
  return shapes;
}

std::vector<ContractionLoops> contraction_loops(const Program& program, int statement) {
  const Statement& source = program.statements[statement];
  if (!may_be_contraction(source, source.loops.size())) return {};
  std::map<AccessId, int> footprint_of;
  for (int a = 0; a < std::ssize(source.accesses); ++a) footprint_of[{statement, a}] = source.accesses[a].variable;
  std::vector<int> counters(source.loops.size());
  std::iota(counters.begin(), counters.end(), 0);
  std::vector<ContractionLoops> loops;
  for (const ContractionShape& shape :
       contraction_shapes(source, references_of(program, footprint_of, statement), counters))
    loops.push_back({shape.i, shape.j, shape.k});
  return loops;
}

}  // namespace loopcast::tiling
