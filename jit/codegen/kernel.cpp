#include "jit/codegen/kernel.hpp"

#include "jit/codegen/orders.hpp"
#include "jit/orc/bounds.hpp"
#include "jit/orc/host.hpp"
#include "jit/schedule/components.hpp"
#include "jit/schedule/narrow.hpp"
#include "jit/schedule/swaps.hpp"
#include "jit/schedule/unimodular.hpp"

namespace loopcast {
namespace {

/// A tile with fewer instances than this takes less time than the call of its kernel.
constexpr double least_work_to_order = 200;

constexpr unsigned long isl_operations_for_loops = 8'000'000;

/// As in loopcast_lu_line7: the nest, and the source line of the tile's last statement.
std::string symbol_of(const Program& program, const Tile& tile) {
  std::string name = "loopcast_" + program.name;
  if (tile.footprint_of.empty()) return name;
  return name + "_line" + std::to_string(program.statements[tile.footprint_of.rbegin()->first.statement].place.line);
}

KernelCode build(tiling::KernelModule& kernel, Effort effort, std::string outline,
                 const std::function<void(tiling::Frame&)>& emit) {
  const std::string name = symbol_of(kernel.program, kernel.tile);
  tiling::Frame frame(kernel, name);
  emit(frame);
  if (kernel.has_uncached_stores) frame.CreateFence(llvm::AtomicOrdering::SequentiallyConsistent);
  frame.CreateRetVoid();
  for (llvm::Function& part : kernel.session.module()) {
    if (part.hasInternalLinkage()) part.setName(name + "_" + part.getName().str());
  }
  if (checks_bounds()) insert_bounds_checks(kernel.session, kernel.scratch_bytes);
  return {kernel.session.compile(name, effort), kernel.scratch_bytes, std::move(outline)};
}

Effort effort_for(const tiling::TileOrder& order) {
  const auto* source = std::get_if<tiling::AsInSource>(&order.how);
  const auto* jam = std::get_if<tiling::Jam>(&order.how);
  Effort effort = source != nullptr && source->is_main                         ? Effort::full
                  : jam != nullptr && (jam->shares_sums || jam->reads_columns) ? Effort::brief
                                                                               : Effort::lean;
  for (const tiling::TileOrder& child : order.children) effort = std::max(effort, effort_for(child));
  return effort;
}

void emit_as_given(tiling::Frame& frame) {
  const Tile& tile = frame.kernel.tile;
  emit_schedule(frame, isl_call(isl_schedule_intersect_domain, tile.order, tile.instances));
}

/// Whether the storage has the rows that the references were made for.
llvm::Value* has_rows(tiling::Frame& frame, const tiling::References& references, const tiling::RowLengths& lengths) {
  llvm::Value* holds = frame.getTrue();
  for (const auto& [statement, own] : references) {
    for (const tiling::Reference& reference : own) {
      if (!lengths.contains(reference.footprint)) continue;
      llvm::Value* stride = frame.stride(reference.footprint, reference.subscripts.size() - 1);
      holds = frame.CreateAnd(holds, frame.CreateICmpEQ(stride, frame.integer(lengths.at(reference.footprint))));
    }
  }
  return holds;
}

std::optional<KernelCode> build_fast(const Program& program, const Tile& tile, const Processor& processor,
                                     bool needs_contraction) {
  const tiling::References plain = tiling::find_references(program, tile);
  tiling::References references = plain;
  const tiling::RowLengths lengths =
      needs_contraction ? tiling::RowLengths{} : tiling::join_components(program, tile, references);
  tiling::find_interleavings(program, references);
  const std::optional<tiling::TileOrder> order = tiling::find_fast_order(program, tile, references, processor);
  if (!order || (needs_contraction && !has_contraction(*order))) return std::nullopt;
  const std::string swaps = lengths.empty() ? tiling::swap_copies(program, tile, *order, references) : "";
  const IslBudget budget(tile.instances.ctx(), isl_operations_for_loops);
  try {
    tiling::KernelModule kernel{program, tile, references, processor};
    const auto emit = [&](tiling::Frame& frame) {
      if (lengths.empty()) return emit_order(frame, *order, {});
      frame.when(
          has_rows(frame, references, lengths), [&] { emit_order(frame, *order, {}); },
          [&] {
            references = plain;
            emit_as_given(frame);
          });
    };
    return build(kernel, effort_for(*order), outline_of(*order) + swaps, emit);
  } catch (const isl::exception&) {
    return std::nullopt;  // the budget is spent, or the loops have no simple bounds
  }
}

}  // namespace

Kernel link(const KernelCode& code) {
  const Code linked = link(code.object);
  return {reinterpret_cast<Kernel::Entry>(linked.entry), code.scratch_bytes, linked.owner};
}

KernelCode compile_kernel(const Program& program, const Tile& tile) {
  return compile_kernel(program, tile, host_processor());
}

KernelCode compile_kernel(const Program& program, const Tile& tile, const Processor& processor) {
  const bool is_tiny = tiling::typical_work(tile) < least_work_to_order;
  if (!is_tiny && !tile.is_order_fixed) {
    const Program narrow = tiling::with_narrow_integers(program);
    std::optional<KernelCode> fast;
    if (const auto straight = tiling::transform_unimodularly(narrow, tile))
      fast = build_fast(straight->program, straight->tile, processor, true);
    if (const auto gathering = fast ? std::nullopt : tiling::gather_by_cells(narrow, tile))
      fast = build_fast(gathering->program, gathering->tile, processor, false);
    if (!fast) fast = build_fast(narrow, tile, processor, false);
    if (fast) return std::move(*fast);
  }
  const tiling::References references = tiling::find_references(program, tile);
  tiling::KernelModule kernel{program, tile, references, processor};
  return build(kernel, is_tiny ? Effort::none : Effort::full, "as given", emit_as_given);
}

}  // namespace loopcast
