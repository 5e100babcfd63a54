// The driver of the search for a fast order: distribute, join again what shares data, and pick a strategy.

#include <algorithm>
#include <cmath>

#include "jit/schedule/group.hpp"

namespace loopcast::tiling {
namespace {

constexpr unsigned long isl_operations = 4'000'000;

/// A strongly connected group, with its order if a strategy that does its own blocking applies.
struct Component {
  Group group;
  std::optional<TileOrder> blocked;
};

std::optional<TileOrder> as_blocks(const Group& group) {
  if (group.is_tiled) return std::nullopt;
  for (const auto strategy : {as_contraction, as_recursive_blocks, as_quadrants, as_time_tiles}) {
    if (std::optional<TileOrder> order = strategy(group)) return order;
  }
  return std::nullopt;
}

/// A counter that the tile's parameters and the outer counters determine is no loop, as the time of a single step.
void fix_determined_counters(const isl::set& instances, std::vector<Extent>& extents) {
  for (const Constraint& equality : constraints_of(isl_call(isl_basic_set_remove_divs, instances.affine_hull()))) {
    for (auto counter = static_cast<int>(extents.size()) - 1; counter >= 0; --counter) {
      if (factor_of(equality.function, counter) == 0) continue;
      extents[counter].is_free = false;
      break;
    }
  }
}

/// The typical tile may have next to nothing of one piece of a statement, which other tiles are full of. An example is
/// the copy that reads from earlier ranks of a pipeline. So a piece that has a fair share of the nest is taken to be as
/// large as its sibling.
void size_pieces_alike(Group& group) {
  constexpr double negligible = 16;
  constexpr double fair = 8;
  const auto in_nest = [&](int index) { return typical_work(*group.tile, group.statement(index).domain); };
  for (auto& [small, extents] : group.extents) {
    for (const auto& [large, others] : group.extents) {
      if (group.statement(small).position != group.statement(large).position ||
          negligible * group.work(small) > group.work(large) || fair * in_nest(small) < in_nest(large))
        continue;
      for (std::size_t counter = 0; counter < extents.size(); ++counter)
        extents[counter].length = others[counter].length;
    }
  }
}

/// Whether the statement writes each element once, the nest reads none of them, and no cache would keep them anyway.
bool is_large_output(const Group& group, int statement) {
  constexpr double least_in_tile = 2 << 20;
  constexpr double least_in_nest = 64 << 20;
  const Statement& source = group.statement(statement);
  const Assignment& last = source.body.back();
  if (last.access < 0 || std::ranges::count(source.accesses, true, &Access::is_write) > 1) return false;
  const Reference& write = group.references->at(statement)[last.access];
  const auto size = static_cast<double>(size_of(write.type));
  if (write.swept_by.size() < source.loops.size() || size * group.work(statement) < least_in_tile) return false;
  for (const Statement& other : group.program->statements) {
    for (const Access& access : other.accesses) {
      if (!access.is_write && access.variable == source.accesses[last.access].variable) return false;
    }
  }
  double bytes = size;
  for (const Extent& extent : typical_extents(*group.tile, source.domain).value_or(std::vector<Extent>{}))
    bytes *= extent.length;
  return bytes >= least_in_nest;
}

/// The counter that `as_loops` would like outermost in the lead, if it has any.
std::optional<int> outermost_counter(const Group& group) {
  const int lead = group.lead();
  const std::vector<int> counters = group.free_counters(lead);
  if (counters.empty()) return std::nullopt;
  return counters.size() > 1 && counters[0] == innermost_counter(group, lead) ? counters[1] : counters[0];
}

bool share_a_variable(const Group& all, int first, int second) {
  const std::vector<Access>& accesses = all.statement(first).accesses;
  return std::ranges::find_first_of(accesses, all.statement(second).accesses, {}, &Access::variable,
                                    &Access::variable) != accesses.end();
}

bool share_a_variable(const Group& all, const Part& first, const Part& second) {
  return std::ranges::any_of(first, [&](const auto& one) {
    return std::ranges::any_of(second,
                               [&](const auto& other) { return share_a_variable(all, one.first, other.first); });
  });
}

/// Adds a component to a row that is `counter` in `lead`. One with loops as deep keeps its own outermost loop. Others
/// follow the subscripts of a statement in that loop with which they share data.
bool join(RowSearch& search, const Group& all, const Group& component, int lead, int counter) {
  const int own = component.lead();
  const std::optional<int> own_counter = outermost_counter(component);
  const bool is_deep = component.free_counters(own).size() >= all.free_counters(lead).size();
  const int sign = all.statement(lead).loops[counter].direction;
  return extend(search, component.part, own, [&](int statement) {
    if (statement == own && is_deep) return std::vector{all.forward(own, *own_counter)};
    int model = lead;
    for (const auto& [other, instances] : all.part) {
      if (statement != lead && !share_a_variable(all, model, statement) && search.has(other) &&
          shared_depth(all.statement(lead), all.statement(other)) > counter && share_a_variable(all, other, statement))
        model = other;
    }
    return counterparts(all, model, counter, sign, statement);
  });
}

/// Runs the components from `next` on in one pass over their data, strip by strip, as far as that is legal and saves
/// traffic. Moves `next` past them.
std::optional<TileOrder> fuse(const Group& all, const std::vector<Component>& components, std::size_t& next) {
  const Group& first = components[next].group;
  const auto level1 = static_cast<double>(all.processor.level1_bytes);
  const std::optional<int> counter = outermost_counter(first);
  if (all.is_fused || !counter || first.footprint_bytes() < 2 * level1) return std::nullopt;
  const int lead = first.lead();
  RowSearch search(all.precedences);
  if (!join(search, all, first, lead, *counter)) return std::nullopt;
  Group fused = first;
  std::size_t end = next + 1;
  for (; end < components.size() && !components[end].blocked; ++end) {
    const Group& component = components[end].group;
    RowSearch wider = search;
    if (!share_a_variable(all, fused.part, component.part) || !join(wider, all, component, lead, *counter)) break;
    search = wider;
    Part part = fused.part;
    part.insert(component.part.begin(), component.part.end());
    fused = all.only(part);
  }
  if (end == next + 1) return std::nullopt;
  next = end;

  const ScheduleRow row = search.row(lead);
  std::int64_t step = 1;
  for (const auto& [statement, instances] : fused.part) {
    if (fused.free_counters(statement).size() < 2) continue;
    const int inner = innermost_counter(fused, statement);
    const int rows = is_recurrence(fused, statement, inner) ? Wavefront::lanes : rows_to_jam(fused, statement, inner);
    step = std::max<std::int64_t>(step, rows);
  }
  // Rows that come from the second cache gain more by staying in the first than by running side by side.
  if (all.is_tiled && step < Wavefront::lanes && fused.narrowed(row, step).footprint_bytes() > level1 &&
      fused.narrowed(row, 1).footprint_bytes() <= 1.5 * level1)
    step = 1;
  while (static_cast<double>(step) < fused.length(lead, *counter) &&
         fused.narrowed(row, 2 * step).footprint_bytes() <= level1 / 2) {
    step *= 2;
  }
  fused.is_fused = true;
  return in_strips(row, step, arrange(fused.inside(row, step)));
}

}  // namespace

TileOrder arrange(const Group& group) {
  std::vector<Component> components;
  for (const Part& part : components_of(group.part, group.precedences)) {
    const Group component = group.only(part);
    components.push_back({component, as_blocks(component)});
  }
  TileOrder sequence{group.part, Sequence{}};
  for (std::size_t next = 0; next < components.size();) {
    std::optional<TileOrder> order = std::move(components[next].blocked);
    if (!order && next + 1 < components.size()) {
      if (std::optional<TileOrder> fused = fuse(group, components, next)) {
        sequence.children.push_back(std::move(*fused));
        continue;
      }
    }
    sequence.children.push_back(order ? std::move(*order) : as_loops(components[next].group));
    ++next;
  }
  return sequence.children.size() == 1 ? std::move(sequence.children[0]) : std::move(sequence);
}

double typical_work(const Tile& tile, const isl::set& instances) {
  const std::optional<std::vector<Extent>> extents = typical_extents(tile, instances);
  double work = extents ? 1 : 0;
  for (const Extent& extent : extents.value_or(std::vector<Extent>{})) work *= extent.length;
  return work;
}

double typical_work(const Tile& tile) {
  double work = 0;
  for (const auto& [statement, instances] : part_of(tile)) work += typical_work(tile, instances);
  return work;
}

std::optional<TileOrder> find_fast_order(const Program& program, const Tile& tile, const References& references,
                                         const Processor& processor) {
  const IslBudget budget(tile.instances.ctx(), isl_operations);
  try {
    Group group{&program, &tile, &references, processor, part_of(tile)};
    group.precedences = among(precedences_of(tile), group.part);
    for (const auto& [statement, instances] : group.part) {
      group.extents[statement] = typical_extents(tile, instances).value_or(std::vector<Extent>(instances.tuple_dim()));
      fix_determined_counters(instances, group.extents[statement]);
      if (is_large_output(group, statement)) group.outputs.insert(statement);
    }
    size_pieces_alike(group);
    TileOrder order = arrange(group);
    if (keeps_conflicts(program, tile, order)) return order;
  } catch (const isl::exception&) {
    return std::nullopt;  // the budget is spent
  }
  return std::nullopt;
}

bool has_contraction(const TileOrder& order) {
  return std::holds_alternative<Contraction>(order.how) || std::ranges::any_of(order.children, has_contraction);
}

std::string outline_of(const TileOrder& order) {
  std::string text;
  if (const auto* strips = std::get_if<Strips>(&order.how)) {
    text = strips->step == 1 ? "loop " : "strips " + std::to_string(strips->step) + " ";
  } else if (std::holds_alternative<RecursiveBlocks>(order.how)) {
    text = "recursive blocks ";
  } else if (std::holds_alternative<Quadrants>(order.how)) {
    text = "quadrants ";
  }
  for (const TileOrder& child : order.children)
    text += (&child == order.children.data() ? "(" : ", ") + outline_of(child);
  if (!order.children.empty()) return text + ")";

  for (const auto& [statement, instances] : order.part) text += "S" + std::to_string(statement) + " ";
  const auto vectors = [](const Line& line) { return line.bypasses_cache ? "vectors past the cache" : "vectors"; };
  if (const auto* line = std::get_if<Line>(&order.how)) {
    return text + (line->lanes > 1 ? vectors(*line) : line->copies > 1 ? "unrolled" : "scalars");
  }
  if (const auto* jam = std::get_if<Jam>(&order.how))
    return text + (jam->is_narrow ? "narrow " : "jammed ") + vectors(jam->line) +
           (jam->looks_ahead ? " that prefetch" : "");
  if (std::holds_alternative<OuterVectors>(order.how)) return text + "outer lanes";
  if (std::holds_alternative<Wavefront>(order.how)) return text + "wavefront";
  return text + (std::holds_alternative<Contraction>(order.how) ? "contraction" : "as in source");
}

}  // namespace loopcast::tiling
