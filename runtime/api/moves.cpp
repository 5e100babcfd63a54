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

/// As in "[blocks][whole]".
std::string layout_text(const Ownership& ownership) {
  if (ownership.is_replicated) return "on every rank";
  if (!ownership.distribution) return "in boxes";
  std::string text;
  bool is_spread = false;
  for (const Axis& axis : ownership.distribution->axes) {
    is_spread |= axis.parts > 1;
    text += axis.parts == 1  ? "[whole]"
            : axis.block > 0 ? fmt::format("[blocks of {} on {}]", axis.block, axis.parts)
                             : fmt::format("[{} blocks]", axis.parts);
  }
  return is_spread ? "as " + text : fmt::format("on rank {}", ownership.distribution->first_rank);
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

/// The same on all ranks. Null for a scalar result or a window, whose way is part of every call.
std::int64_t* record_for(NestState& nest, std::size_t position, const Store& from, const Store& to) {
  const Operand& operand = nest.operands[position];
  if (operand.array->size == 1 || operand.is_window()) return nullptr;
  const bool goes_back = &from == &operand.spare;
  const std::string action = (operand.way == Operand::Way::staged ? "copies " : "moves ") +
                             nest.parameters[position].name + (goes_back ? " back" : "");
  const std::string cause = goes_back ? "it keeps its layout" : cause_of(from, to);
  const auto size = static_cast<std::int64_t>(size_of(operand.array->type));
  const std::int64_t bytes = size * elements_moved(*from.ownership, *to.ownership, operand.array->size);
  const auto [entry, is_new] =
      nest.runtime->meter->redistributions[nest.parsed.name()].try_emplace({action, cause, bytes});
  if (is_new) {
    nest.runtime->journal.note(
        {nest.parsed.name(),
         fmt::format("{}, {} of its {} between ranks", action, bytes_text(static_cast<double>(bytes)),
                     bytes_text(static_cast<double>(size * operand.array->size))),
         cause});
  }
  return &entry->second;
}

}  // namespace

void move_argument(NestState& nest, KnownCall& call, std::size_t position, const Store& from, const Store& to) {
  nest.runtime->meter->turn_to(Phase::redistribution);
  const bool goes_back = &from == &nest.operands[position].spare;
  const auto [record, is_new] = call.moves.try_emplace({position, goes_back ? 0 : from.ownership->digest});
  if (is_new) record->second = record_for(nest, position, from, to);
  if (record->second != nullptr) ++*record->second;
  nest.runtime->mover.move(from, to, size_seen(nest.operands[position]));
}

}  // namespace loopcast::detail
