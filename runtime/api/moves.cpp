// Redistributions of arguments, as the log and the profile tell them.

#include <fmt/format.h>

#include "mapper/explain/units.hpp"
#include "runtime/api/nest_state.hpp"
#include "runtime/array/shape.hpp"

namespace loopcast::detail {
namespace {

std::string shape_text(const Box& frame) {
  Shape shape;
  for (const Interval& side : frame) shape.push_back(side.hi);
  return bracketed(shape);
}

std::string layout_text(const Ownership& ownership) {
  if (ownership.is_replicated) return "on every rank";
  return ownership.distribution ? describe(*ownership.distribution) : "in boxes";
}

std::string cause_of(const Store& from, const Store& to) {
  const Ownership& before = *from.ownership;
  const Ownership& after = *to.ownership;
  if (before.frame != after.frame)
    return fmt::format("it is stored as {}, and the nest indexes it as {}", shape_text(before.frame),
                       shape_text(after.frame));
  if (before.digest == after.digest)
    return from.is_column_major ? "it is stored by columns, and the nest needs rows" : "it needs wider ghost margins";
  if (layout_text(before) == layout_text(after)) return "the plan cuts its blocks at other places";
  return fmt::format("it lies {}, and the plan wants it {}", layout_text(before), layout_text(after));
}

/// The elements that change ranks; all, between two frames.
std::int64_t elements_moved(const Ownership& from, const Ownership& to, std::int64_t size) {
  if (from.frame != to.frame) return size;
  std::int64_t moved = 0;
  for (std::size_t rank = 0; rank < to.homes.size(); ++rank) {
    if (to.homes[rank])
      moved += volume(*to.homes[rank]) - (from.homes[rank] ? overlap(*from.homes[rank], *to.homes[rank]) : 0);
  }
  return moved;
}

/// The meter's count of such moves. The first is noted in the log.
std::int64_t& count_of(RuntimeState& runtime, const std::string& nest, const std::string& action,
                       const std::string& cause, const ArrayState& array, const Store& from, const Store& to) {
  const auto size = static_cast<std::int64_t>(size_of(array.type));
  const std::int64_t bytes = size * elements_moved(*from.ownership, *to.ownership, array.size);
  const auto [entry, is_new] = runtime.meter->redistributions[nest].try_emplace({action, cause, bytes});
  if (is_new) {
    runtime.journal.note({nest,
                          fmt::format("{}, {} of its {} between ranks", action, bytes_text(static_cast<double>(bytes)),
                                      bytes_text(static_cast<double>(size * array.size))),
                          cause});
  }
  return entry->second;
}

/// The same on all ranks. Null for a scalar result or a window, whose way is part of every call.
std::int64_t* record_for(NestState& nest, std::size_t position, const Store& from, const Store& to) {
  const Operand& operand = nest.operands[position];
  if (operand.array->size == 1 || operand.is_window()) return nullptr;
  const bool goes_back = &from == &operand.spare;
  const std::string action = (operand.way == Operand::Way::staged ? "copies " : "moves ") +
                             nest.parameters[position].name + (goes_back ? " back" : "");
  return &count_of(*nest.runtime, nest.parsed.name(), action, goes_back ? "it keeps its layout" : cause_of(from, to),
                   *operand.array, from, to);
}

}  // namespace

void note_move(RuntimeState& runtime, const std::string& region, const std::string& name, const ArrayState& array,
               const Store& to) {
  ++count_of(runtime, region, "moves " + name, cause_of(array.store, to), array, array.store, to);
}

void move_argument(NestState& nest, KnownCall& call, std::size_t position, const Store& from, const Store& to) {
  nest.runtime->meter->turn_to(Phase::redistribution);
  const bool goes_back = &from == &nest.operands[position].spare;
  const auto [record, is_new] = call.moves.try_emplace({position, goes_back ? 0 : from.ownership->digest});
  if (is_new) record->second = record_for(nest, position, from, to);
  if (record->second != nullptr) ++*record->second;
  nest.runtime->mover.move(from, to, size_seen(nest.operands[position]));
}

}  // namespace loopcast::detail
