#include "mapper/cost/step_price.hpp"

#include <cmath>

#include "mapper/comm/broadcast_tree.hpp"
#include "mapper/cost/constants.hpp"

namespace loopcast {
namespace {

using namespace model;

class TransferPricer {
 public:
  TransferPricer(const CommunicationPattern& pattern, const LoweredPlan& plan, const LoweredStage& stage, int rank,
                 const Holdings& held, const Machine& machine, const Network& network, double steps, StepPrice& price)
      : pattern_(pattern),
        plan_(plan),
        stage_(stage),
        rank_(rank),
        held_(held),
        machine_(machine),
        network_(network),
        steps_(steps),
        price_(price) {}

  void add(Opcode opcode, const Transfer& transfer) {
    const Footprint& footprint = stage_.footprints[transfer.footprint];
    const double bytes = static_cast<double>(transfer.elements) * element_bytes(transfer);
    const double all_bytes = transfer.weight * bytes;
    const double all_handling = transfer.weight * network_.handling(bytes);
    const GridDims subcomm = pattern_.subcomm(transfer.footprint);
    // Both packing and unpacking miss the cache at the start of each short row.
    const double row_start_seconds = all_bytes *
                                     row_start_share(*transfer.region, stored(transfer), element_bytes(transfer)) / 4 /
                                     machine_.memory_bandwidth;
    price_.bookkeeping_seconds += transfer.weight * transfer_seconds;
    price_.actions += transfer.weight * actions_per_transfer;

    if (opcode == Opcode::send) {
      const double packing =
          has_gaps(*transfer.region, stored(transfer)) ? 2 * all_bytes / machine_.memory_bandwidth : 0;
      price_.sending_seconds += packing + row_start_seconds + all_handling;
      price_.sent.push_back({transfer.partner, price_.sending_seconds + machine_.latency});
    } else if (opcode == Opcode::receive || opcode == Opcode::broadcast) {
      price_.receiving_seconds += all_handling;
      price_.receiving_seconds += row_start_seconds;
      if (transfer.home == rank_) return;
      const Network::Passage passage =
          opcode == Opcode::receive ? network_.message(rank_, transfer.home, bytes) : broadcast(transfer, bytes);
      price_.link_seconds += (transfer.weight - 1) * passage.link_seconds;
      price_.awaited.push_back({transfer.home, price_.link_seconds + passage.seconds});
      price_.link_seconds += passage.link_seconds;
      // Of all the steps that this one stands for, it alone fetches what is kept.
      const double counted = footprint.is_kept ? all_bytes / steps_ : all_bytes;
      price_.bytes_received += counted;
      price_.bytes_moved[transfer.footprint] += counted;
      if (footprint.is_kept && !(stored(transfer) && lies_within(*transfer.region, *stored(transfer))))
        price_.kept_bytes += all_bytes;
      awaits_results_ = awaits_results_ || plan_.variables[footprint.variable].is_written;
    } else if (opcode == Opcode::send_back || opcode == Opcode::reduce) {
      price_.sending_seconds += all_handling;
      const bool is_collective = opcode == Opcode::reduce;
      const Network::Passage passage =
          is_collective ? network_.collective(subcomm, bytes) : network_.message(rank_, transfer.home, bytes);
      returning_seconds_ += transfer.weight * passage.link_seconds;
      const double queue = is_collective ? 0 : price_.sending_seconds - network_.handling(bytes);
      price_.returned.push_back(
          {transfer.home, passage.seconds + std::max(queue, returning_seconds_ - passage.link_seconds)});
      // The home of a collective receives one result.
      price_.bytes_moved[transfer.footprint] += is_collective ? all_bytes / plan_.grid.ranks_along(subcomm) : all_bytes;
    }
    if (opcode == Opcode::receive_back || (opcode == Opcode::reduce && transfer.home == rank_)) {
      price_.merging_seconds += 2 * all_handling;
      price_.bytes_received += all_bytes;
    }
  }

  [[nodiscard]] bool awaits_results() const { return awaits_results_; }

 private:
  /// In a tree, a rank passes on about as much as it receives.
  Network::Passage broadcast(const Transfer& transfer, double bytes) {
    const GridDims subcomm = pattern_.subcomm(transfer.footprint);
    const std::int64_t elements = volume(*transfer.region);
    if (!goes_by_trees(elements / transfer.elements,
                       std::llround(static_cast<double>(elements) * element_bytes(transfer))))
      return network_.collective(subcomm, bytes);
    price_.sending_seconds += transfer.weight * network_.handling(bytes);
    return network_.broadcast(subcomm, bytes, rank_, transfer.home);
  }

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
  const Network& network_;
  double steps_;
  StepPrice& price_;
  double returning_seconds_ = 0;  ///< on the link
  bool awaits_results_ = false;
};

/// See look_ahead.hpp. Only the tiles that feed the next messages run before those leave: none if they carry constants,
/// and otherwise about one tile in each line of cyclic blocks.
double overlap_of(const TileSet& tile_set, const StepPrice& price, bool awaits_results) {
  const StageWork::Amount& work = price.kernel.work;
  const bool tests_messages = work.packed_seconds > work.seconds || work.tiles > 1;
  if (!tests_messages || !price.returned.empty() || price.merging_seconds > 0) return 0;
  double overlap = 1;
  for (const Span& side : tile_set.processors) {
    if (awaits_results)
      overlap *= side.block > 0 ? 1 - (1 / static_cast<double>(ceil_div(side.hi - side.lo, side.period))) : 0;
  }
  return overlap;
}

}  // namespace

StepPrice price_step(CommunicationPattern& pattern, const Geometry& geometry, int stage, int worker, KernelTime& kernel,
                     const Holdings& held, const Machine& machine, const Network& network, double weight) {
  const LoweredStage& lowered = geometry.lowered().stages[stage];
  StepPrice price{.bytes_moved = std::vector<double>(lowered.footprints.size())};
  price.bookkeeping_seconds = static_cast<double>(lowered.footprints.size()) *
                              (pattern.tile_set() == nullptr ? idle_footprint_seconds : used_footprint_seconds);
  TransferPricer pricer(pattern, geometry.lowered(), lowered, geometry.rank_of(worker), held, machine, network, weight,
                        price);
  for (const Instruction& instruction : lowered.instructions) {
    const Opcode opcode = instruction.opcode;
    if (opcode == Opcode::kernel && pattern.tile_set() != nullptr) {
      price.kernel = kernel.of(*pattern.tile_set(), worker, held);
      ++price.actions;
    }
    // The kernel's price covers the copies, since only a footprint in a buffer has any.
    if (opcode == Opcode::copy || opcode == Opcode::copy_back) continue;
    for (const int w : instruction.footprints) {
      const double before = price.sending_seconds + price.receiving_seconds;
      pattern.for_each_transfer(opcode, w,
                                [&pricer, opcode](const Transfer& transfer) { pricer.add(opcode, transfer); });
      if (lowered.footprints[w].is_kept) price.kept_seconds += price.sending_seconds + price.receiving_seconds - before;
    }
  }
  if (pattern.tile_set() != nullptr && pattern.is_later_step() && lowered.kind == LoweredStage::Kind::parallel)
    price.overlap = overlap_of(*pattern.tile_set(), price, pricer.awaits_results());
  return price;
}

}  // namespace loopcast
