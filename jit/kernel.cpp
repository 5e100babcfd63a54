#include "jit/kernel.hpp"

#include "jit/host.hpp"
#include "jit/ir/orders.hpp"

namespace loopcast {
namespace {

/// A tile with fewer instances than this takes less time than the call of its kernel.
constexpr double least_work_to_order = 200;

}  // namespace

Kernel compile_kernel(const Program& program, const Tile& tile) {
  return compile_kernel(program, tile, host_processor());
}

Kernel compile_kernel(const Program& program, const Tile& tile, const Processor& processor) {
  const tiling::References references = tiling::find_references(program, tile);
  const bool is_tiny = tiling::typical_work(tile) < least_work_to_order;
  const std::optional<tiling::Order> order =
      is_tiny || tile.is_order_fixed ? std::nullopt : tiling::find_fast_order(program, tile, references, processor);

  tiling::KernelModule kernel{program, tile, references};
  tiling::Frame frame(kernel, "loopcast_kernel");
  if (order) {
    emit_order(frame, *order, {});
  } else {
    emit_schedule(frame, isl_call(isl_schedule_intersect_domain, tile.order, tile.instances));
  }
  frame.CreateRetVoid();
  const Code code = kernel.session.compile("loopcast_kernel", order     ? Effort::lean
                                                              : is_tiny ? Effort::none
                                                                        : Effort::full);
  return {reinterpret_cast<Kernel::Entry>(code.entry), kernel.scratch_bytes, code.owner,
          order ? outline_of(*order) : "as given"};
}

}  // namespace loopcast
