// Each access of a tile lies in a footprint. The instructions give that current values, unless the tile needs none,
// and bring what is written in it to its home.

#include <algorithm>

#include "mapper/verify/proof.hpp"

namespace loopcast::verify {
namespace {

class TransferChecker {
 public:
  TransferChecker(const Plan& plan, int stage, const Conflicts& conflicts)
      : plan_(plan),
        program_(plan.program()),
        index_(stage),
        stage_(plan.lowered.stages[stage]),
        tile_(plan.tiles[stage]),
        conflicts_(conflicts) {}

  void check() const {
    check_instruction_list();
    check_every_access_is_served();
    for (int w = 0; w < std::ssize(stage_.footprints); ++w) {
      const Footprint& footprint = stage_.footprints[w];
      for (const AccessId id : footprint.accesses) check_access(footprint, id);
      check_reduction(footprint);
      check_filling(w);
      if (footprint.is_kept) check_kept(footprint);
      check_returns(w);
    }
  }

 private:
  [[nodiscard]] bool has_partners() const { return plan_.lowered.grid.ranks() > 1; }

  void check_instruction_list() const {
    const std::vector<Instruction>& list = stage_.instructions;
    require(std::ranges::is_sorted(list, {}, &Instruction::opcode) &&
                std::ranges::count(list, Opcode::kernel, &Instruction::opcode) == 1,
            "the instructions are out of order");
    std::set<std::pair<Opcode, int>> seen;
    for (const Instruction& instruction : list) {
      const bool is_collective = instruction.opcode == Opcode::broadcast || instruction.opcode == Opcode::reduce;
      require(is_collective ? instruction.footprints.size() == 1 && instruction.along >> plan_.grid_dims() == 0
                            : instruction.along == 0 && std::ranges::is_sorted(instruction.footprints),
              "an instruction is malformed");
      for (const int w : instruction.footprints)
        require(w >= 0 && w < std::ssize(stage_.footprints) && seen.emplace(instruction.opcode, w).second,
                "an instruction is repeated");
    }
  }

  void check_every_access_is_served() const {
    std::map<std::pair<AccessId, bool>, int> footprints;
    std::map<int, int> by_variable;
    for (const Footprint& footprint : stage_.footprints) {
      for (const AccessId id : footprint.accesses) ++footprints[{id, footprint.is_far}];
      require(conflicts_ || ++by_variable[footprint.variable] == 1,
              "two accesses to one element in a tile have different footprints");
    }
    for (const auto& entry : tile_.instances) {
      for (const AccessId id : accesses_of(program_, entry.first)) {
        require(footprints[{id, false}] == 1 && footprints[{id, true}] == (tile_.far_reads.contains(id) ? 1 : 0),
                "an access does not have one footprint");
      }
    }
    for (const auto& [id, parts] : tile_.far_reads) {
      require(
          parts.near.is_disjoint(parts.far) && parts.near.unite(parts.far).is_equal(tile_.instances.at(id.statement)),
          "the two sides of a read are not its tile");
    }
  }

  void check_access(const Footprint& footprint, AccessId id) const {
    const Access& access = access_of(program_, id);
    require(access.variable == footprint.variable, "an access leaves its footprint");
    const isl::set& instances = tile_.served(footprint, id);
    const isl::set elements = aligned(plan_, instances.apply(access.relation));
    const isl::multi_aff identity = elements.space().identity_multi_aff_on_domain();
    std::vector<isl::aff> indices;
    for (int d = 0; d < static_cast<int>(identity.size()); ++d) indices.push_back(identity.at(d));
    const std::vector<BoxFormula>& formulas = plan_.lowered.formulas;
    require(covers(formulas[footprint.box], elements, indices), "an access leaves its footprint");
    require(!access.is_write || footprint.written == footprint.box ||
                (footprint.written >= 0 && covers(formulas[footprint.written], elements, indices)),
            "a written element does not go home");
    require(!access.is_write || plan_.lowered.variables[access.variable].is_written,
            "a written array is taken as constant");

    // A tie thins the box to the blocks of the rank, so each tile must stay within its own.
    for (std::size_t d = 0; d < indices.size(); ++d) {
      const std::optional<Footprint::Tie>& tie = footprint.ties.at(d);
      if (!tie) continue;
      const isl::aff processor = indices[d].sub(to_isl(tie->offset, elements.space()));
      require(lies_in_block(elements, processor, tie->grid_dim), "a subscript is not tied to its virtual processor");
    }
    if (plan_.lowered.variables[access.variable].is_in_rounds) check_round(access.variable, elements);
  }

  [[nodiscard]] bool lies_in_block(const isl::set& set, const isl::aff& processor, int g) const {
    return set.is_subset(
        processor.ge_set(plan_.lo_on(set.space(), g)).intersect(processor.lt_set(plan_.hi_on(set.space(), g))));
  }

  /// Each element of a temporary in rounds is used in its own round, and by the block of its home.
  void check_round(int variable, const isl::set& elements) const {
    const isl::aff place = to_isl(plan_.lowered.variables[variable].allocation, elements.space());
    const isl::aff start = parameter_on(elements.space(), step_name(0)).scale(plan_.lowered.round_length);
    require(stage_.depth > 0 && lies_in_block(elements, place, 0) &&
                elements.is_subset(
                    place.ge_set(start).intersect(place.lt_set(start.add_constant(plan_.lowered.round_length)))),
            "a temporary is used outside its round");
  }

  void check_reduction(const Footprint& footprint) const {
    const auto is_it = [&](const Accumulation& accumulation) {
      return accumulation.operation == footprint.reduction && footprint.accesses.size() == 2 &&
             std::ranges::all_of(footprint.accesses, [&](AccessId id) { return belongs_to(id, accumulation); });
    };
    require(footprint.reduction == Reduction::none || std::ranges::any_of(program_.accumulations, is_it),
            "a footprint is reduced by an operation that its statement does not have");
  }

  void check_filling(int w) const {
    const Footprint& footprint = stage_.footprints[w];
    const bool is_reduced = footprint.reduction != Reduction::none;
    const bool is_fetched = stage_.has(Opcode::receive, w);
    require(stage_.has(Opcode::send, w) == is_fetched && (is_fetched || !stage_.has(Opcode::broadcast, w)),
            "a send and its receive do not match");
    require(stage_.has(Opcode::clear, w) == is_reduced &&
                (is_reduced ? !is_fetched && !stage_.has(Opcode::copy, w) : !stage_.has(Opcode::reduce, w)),
            "a reduction does not start from its neutral value");
    if (is_reduced) return;
    require(stage_.has(Opcode::copy, w), "a footprint lacks values that its tile reads");
    if (is_fetched || !has_partners()) return;
    // What is sent back is a difference from the values before, so it needs those even if nothing reads them.
    require(footprint.is_repeated, "a footprint lacks values that its tile reads");
    for (const AccessId id : footprint.accesses) {
      if (!access_of(program_, id).is_write)
        require(reads_own_writes(footprint, id), "a footprint lacks values that its tile reads");
    }
  }

  /// Whichever step comes first, a block that ever uses the footprint has work in it, and the same box.
  void check_kept(const Footprint& footprint) const {
    const LoweredPlan& lowered = plan_.lowered;
    require(!is_written(program_, footprint.variable) && stage_.kind != LoweredStage::Kind::pipeline,
            "a footprint is kept although it changes");
    isl::set users = isl::set::empty(aligned(plan_, program_.context).space());
    for (const AccessId id : footprint.accesses)
      users = users.unite(aligned(plan_, tile_.served(footprint, id)).params());
    const isl::space space = users.space().add_unnamed_tuple(lowered.formulas[footprint.box].rank);
    isl::set steps = isl::set::empty(users.space());
    for (const BoxFormula::Part& part : lowered.formulas[stage_.reach].parts)
      steps = steps.unite(allowed_by({part.conditions}, space, {}).params());
    steps = steps.intersect(program_.context);
    const auto is_steady = [&](const isl::set& set) {
      const isl::set in_some_step = isl_call(isl_set_eliminate, set.intersect_params(steps), isl_dim_param,
                                             lowered.step_position(0), stage_.depth);
      return in_some_step.intersect_params(steps).is_subset(set);
    };
    const isl::multi_aff identity = space.identity_multi_aff_on_domain();
    std::vector<isl::aff> indices;
    for (int d = 0; d < static_cast<int>(identity.size()); ++d) indices.push_back(identity.at(d));
    const auto has_steady_box = [&](const BoxFormula::Part& part) {
      return is_steady(allowed_by(part, space, indices));
    };
    require(is_steady(users) && std::ranges::all_of(lowered.formulas[footprint.box].parts, has_steady_box),
            "a footprint is kept although it moves");
  }

  [[nodiscard]] bool reads_own_writes(const Footprint& footprint, AccessId read) const {
    isl::set readers = tile_.served(footprint, read)
                           .intersect(access_of(program_, read).relation.domain())
                           .intersect_params(program_.context);
    for (const Conflict& conflict : conflicts_.value()) {
      const Access& source = access_of(program_, conflict.source);
      if (conflict.sink == read && source.is_write && !source.is_conditional &&
          std::ranges::count(footprint.accesses, conflict.source) > 0)
        readers = readers.subtract(tile_.instances.at(conflict.source.statement).apply(conflict.pairs));
    }
    return readers.is_empty();
  }

  void check_returns(int w) const {
    const Footprint& footprint = stage_.footprints[w];
    const bool is_returned = stage_.has(Opcode::send_back, w);
    require(stage_.has(Opcode::receive_back, w) == is_returned, "a send and its receive do not match");
    for (const AccessId id : footprint.accesses) {
      if (!access_of(program_, id).is_write) continue;
      const bool is_repeating = is_repeated(plan_, index_, id.statement);
      require(footprint.is_repeated == is_repeating &&
                  !(is_repeating && (is_returned || footprint.reduction != Reduction::none)),
              "a write is returned by several ranks");
      require(stage_.has(Opcode::copy_back, w) && (is_returned || is_repeating || !has_partners()),
              "a written element does not go home");
      if (is_repeating) check_home_runs_write(id);
    }
  }

  /// With deep ghosts nothing is sent back, so the home of an element must itself run every write to it.
  void check_home_runs_write(AccessId write) const {
    const Access& access = access_of(program_, write);
    isl::set at_home = aligned(plan_, isl::set::universe(access.relation.space().range()));
    for (int g = 0; g < plan_.grid_dims(); ++g) {
      const isl::aff home = to_isl(plan_.mapping.allocation[g].arrays[access.variable], at_home.space());
      at_home = at_home.intersect(home.ge_set(plan_.lo_on(at_home.space(), g)))
                    .intersect(home.lt_set(plan_.hi_on(at_home.space(), g)));
    }
    const isl::set writers =
        access.relation.intersect_range(at_home).domain().intersect(plan_.stages[index_].instances.at(write.statement));
    require(writers.is_subset(tile_.instances.at(write.statement)), "a home does not run a write to its element");
  }

  const Plan& plan_;
  const Program& program_;
  int index_;
  const LoweredStage& stage_;
  const TileInstances& tile_;
  const Conflicts& conflicts_;
};

}  // namespace

void check_transfers(const Plan& plan, int stage, const Conflicts& conflicts) {
  TransferChecker(plan, stage, conflicts).check();
}

}  // namespace loopcast::verify
