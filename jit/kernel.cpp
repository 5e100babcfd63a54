#include "jit/kernel.hpp"

#include "jit/host.hpp"
#include "jit/ir/instances.hpp"

namespace loopcast {

Kernel compile_kernel(const Program& program, const Tile& tile) {
  KernelModule kernel{program, tile, host_processor(), find_references(program, tile)};
  Frame frame(kernel, "kernel");
  const isl::schedule order = isl_call(isl_schedule_intersect_domain, tile.order, tile.instances);
  frame.run(loops_of(order, program.context), [&](const isl::ast_expr_op& call) {
    Emitter::Values counters;
    for (int k = 1; k < static_cast<int>(call.n_arg()); ++k) counters.push_back(frame.value_of(call.arg(k)));
    Instances(frame, statement_index(name_of(call.arg(0))), counters).run();
  });
  frame.CreateRetVoid();
  const Code code = kernel.session.compile("kernel", Effort::lean);
  return {reinterpret_cast<Kernel::Entry>(code.entry), kernel.scratch_bytes, code.owner};
}

}  // namespace loopcast
