#include "mapper/cost/step_price.hpp"

#include <cmath>

#include "mapper/cost/constants.hpp"

namespace loopcast {
namespace {

using namespace model;

class TransferPricer {
 public:
  TransferPricer(const CommunicationPattern& pattern, const LoweredPlan& plan, const LoweredStage& stage, int rank,
                 const Holdings& held, const Machine& machine, StepPrice& price)
      : pattern_(pattern), plan_(plan), stage_(stage), rank_(rank), held_(held), machine_(machine), price_(price) {}

  void add(Opcode opcode, const Transfer& transfer) {
    const double bytes = static_cast<double>(transfer.elements) * element_bytes(transfer);
    const double all_bytes = transfer.weight * bytes;
    // What a message costs at each end.
    const double handling = (message_overhead * machine_.latency) + (bytes / machine_.bandwidth / 2);
    const double all_handling = transfer.weight * handling;
    const int members = plan_.grid.ranks_along(pattern_.subcomm(transfer.footprint));
    const double through_tree = (std::log2(members) * machine_.latency) + (2 * handling);
    price_.bookkeeping_seconds += transfer.weight * transfer_seconds;
    price_.actions += transfer.weight * actions_per_transfer;

    if (opcode == Opcode::send) {
      const double packing =
          has_gaps(*transfer.region, stored(transfer)) ? 2 * all_bytes / machine_.memory_bandwidth : 0;
      price_.sending_seconds += packing + all_handling;
      price_.sent.push_back({transfer.partner, price_.sending_seconds + machine_.latency});
    } else if (opcode == Opcode::receive || opcode == Opcode::broadcast) {
      price_.receiving_seconds += all_handling;
      if (transfer.home == rank_) return;
      const double row_starts = row_start_share(*transfer.region, stored(transfer), element_bytes(transfer));
      price_.receiving_seconds += all_bytes * row_starts / 4 / machine_.memory_bandwidth;
      price_.awaited.push_back(
          {transfer.home, opcode == Opcode::broadcast ? through_tree : handling + machine_.latency});
      price_.bytes_received += all_bytes;
      price_.bytes_moved[transfer.footprint] += all_bytes;
    } else if (opcode == Opcode::send_back || opcode == Opcode::reduce) {
      price_.sending_seconds += all_handling;
      const bool is_collective = opcode == Opcode::reduce;
      price_.returned.push_back(
          {transfer.home, is_collective ? through_tree : price_.sending_seconds + machine_.latency});
      // The home of a collective receives one result.
      price_.bytes_moved[transfer.footprint] += is_collective ? all_bytes / members : all_bytes;
    }
    if (opcode == Opcode::receive_back || (opcode == Opcode::reduce && transfer.home == rank_)) {
      price_.merging_seconds += 2 * all_handling;
      price_.bytes_received += all_bytes;
    }
  }

 private:
  [[nodiscard]] int variable_of(const Transfer& transfer) const {
    return stage_.footprints[transfer.footprint].variable;
  }
  [[nodiscard]] double element_bytes(const Transfer& transfer) const {
    return static_cast<double>(size_of(plan_.variables[variable_of(transfer)].type));
  }
  [[nodiscard]] const std::optional<Region>& stored(const Transfer& transfer) const {
    return held_.regions[variable_of(transfer)];
  }

  const CommunicationPattern& pattern_;
  const LoweredPlan& plan_;
  const LoweredStage& stage_;
  int rank_;
  const Holdings& held_;
  const Machine& machine_;
  StepPrice& price_;
};

}  // namespace

StepPrice price_step(CommunicationPattern& pattern, const Geometry& geometry, int stage, int worker, KernelTime& kernel,
                     const Holdings& held, const Machine& machine) {
  const LoweredStage& lowered = geometry.lowered().stages[stage];
  StepPrice price{.bytes_moved = std::vector<double>(lowered.footprints.size())};
  price.bookkeeping_seconds = static_cast<double>(lowered.footprints.size()) *
                              (pattern.tile_set() == nullptr ? idle_footprint_seconds : used_footprint_seconds);
  TransferPricer pricer(pattern, geometry.lowered(), lowered, geometry.rank_of(worker), held, machine, price);
  for (const Instruction& instruction : lowered.instructions) {
    const Opcode opcode = instruction.opcode;
    if (opcode == Opcode::kernel && pattern.tile_set() != nullptr) {
      price.kernel = kernel.of(*pattern.tile_set(), worker, held);
      ++price.actions;
    }
    // The kernel's price covers the copies, since only a footprint in a buffer has any.
    if (opcode == Opcode::copy || opcode == Opcode::copy_back) continue;
    for (const int w : instruction.footprints)
      pattern.for_each_transfer(opcode, w,
                                [&pricer, opcode](const Transfer& transfer) { pricer.add(opcode, transfer); });
  }
  return price;
}

}  // namespace loopcast
