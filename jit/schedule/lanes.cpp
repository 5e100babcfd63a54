// Leaves that put an outer loop in the lanes of vectors: outer-loop vectorisation and wavefronts.

#include <algorithm>

#include "jit/schedule/group.hpp"
#include "support/region.hpp"

namespace loopcast::tiling {
namespace {

using Stream = Wavefront::Stream;

/// The most steps for which a wavefront keeps a value in a register.
constexpr int longest_delay = 4;

/// Whether some subscript moves evenly along the counter, so that each lane has an element of its own.
bool differs_by_lane(const Group& group, int statement, std::size_t access, int counter) {
  return moves_evenly(group.references->at(statement)[access], along(counter, group.extents.at(statement).size()));
}

/// Whether each write stays on one cell of its own in each lane, and each read either stays too or is cheap to fetch.
bool suits(const Group& group, int statement, const OuterVectors& outer_vectors, bool may_gather) {
  const std::vector<Access>& accesses = group.statement(statement).accesses;
  const std::vector<Reference>& references = group.references->at(statement);
  for (std::size_t access = 0; access < accesses.size(); ++access) {
    const auto stays = [&](int counter) { return group.stride(statement, access, counter) == 0; };
    const bool is_held = references[access].is_certain && std::ranges::all_of(outer_vectors.along, stays);
    if (!accesses[access].is_write) {
      // A few vectors from each of many rows would defeat the processor's prefetching.
      constexpr double few_rows = 32;
      const auto is_near = [&](int counter) {
        return !group.is_far(statement, access, counter) || group.length(statement, counter) <= few_rows;
      };
      const bool is_cheap =
          !group.is_far(statement, access, outer_vectors.across) && std::ranges::all_of(outer_vectors.along, is_near);
      if (!is_held && !stays(outer_vectors.across) && !is_cheap && !may_gather) return false;
      continue;
    }
    if (!is_held || !differs_by_lane(group, statement, access, outer_vectors.across)) return false;
    for (std::size_t other = 0; other < accesses.size(); ++other) {
      if (accesses[other].variable == accesses[access].variable &&
          !is_same_element(references[other], references[access]) &&
          !accesses[other].relation.is_disjoint(accesses[access].relation)) {
        return false;
      }
    }
  }
  const auto is_within_cell = [&](const Precedence& each) {
    const Conflict& conflict = group.tile->conflicts[each.conflict];
    return is_same_element(references[conflict.source.access], references[conflict.sink.access]);
  };
  return std::ranges::all_of(group.precedences, is_within_cell) &&
         is_plain_polytope(group.part.at(statement), group.free_counters(statement));
}

/// Whether each row of a cached block only sums up to one vector, as in the small triangles of a factorisation. Adding
/// up the lanes of that vector takes longer than filling the lanes from several rows.
bool has_short_sums(const Group& group, int statement, int inner) {
  const std::vector<Access>& accesses = group.statement(statement).accesses;
  for (std::size_t access = 0; access < accesses.size(); ++access) {
    if (accesses[access].is_write && group.stride(statement, access, inner) != 0) return false;
  }
  return group.is_tiled && group.free_counters(statement).size() == 2 &&
         group.length(statement, inner) <= std::max(8, group.lanes(statement));
}

/// Whether the statements are neighbours with the same instances in each of the enclosing loops, and all of each can
/// run in every lane.
bool run_alike(const Group& group) {
  const int first = group.part.begin()->first;
  const isl::set points = isl_call(isl_set_reset_tuple_id, group.part.at(first));
  return std::ranges::all_of(group.part, [&](const auto& entry) {
    const Statement& statement = group.statement(entry.first);
    const std::vector<Reference>& references = group.references->at(entry.first);
    const auto is_alike = [&](const ScheduleRow& row) {
      return isl_pw_aff_plain_is_equal(unnamed(row.at(first)).get(), unnamed(row.at(entry.first)).get()) ==
             isl_bool_true;
    };
    const auto is_plain = [&](const Assignment& each) { return !each.guard && is_harmless(each.value, references); };
    return statement.loops.size() == points.tuple_dim() &&
           shared_depth(statement, group.statement(first)) == std::ssize(statement.loops) &&
           std::ranges::all_of(group.enclosing, is_alike) && std::ranges::all_of(statement.body, is_plain) &&
           std::ranges::all_of(references, &Reference::is_certain) &&
           isl_call(isl_set_reset_tuple_id, entry.second).is_equal(points);
  });
}

/// Sorts the accesses of a group into the streams of a wavefront, and finds its lag.
class StreamFinder {
 public:
  StreamFinder(const Group& group, Wavefront& wavefront) : group_(group), found_(wavefront) {}

  bool find() {
    for (const auto& [statement, instances] : group_.part) {
      for (int access = 0; access < std::ssize(group_.statement(statement).accesses); ++access) {
        if (!add({statement, access})) return false;
      }
    }
    // By stream, how many iterations (across, along) ago the write of its array was at its element.
    std::map<int, std::pair<std::int64_t, std::int64_t>> distances;
    for (int index = 0; index < std::ssize(found_.streams); ++index) {
      for (int writer = 0; writer < std::ssize(found_.streams); ++writer) {
        Stream& stream = found_.streams[index];
        const Stream& source = found_.streams[writer];
        if (index == writer || !source.is_written || reference(source).footprint != reference(stream).footprint)
          continue;
        const std::optional<Direction> offset = offset_between(reference(source), reference(stream));
        if (stream.is_written || source.kind != Stream::Kind::transposed || !offset) return false;
        if (const auto distance = iterations_for(source, *offset)) {
          distances[index] = *distance;
          stream.source = writer;
        }
      }
    }
    // Every write must come at least a step before the reads that need it, and a step after those that must not see it.
    for (const auto& [index, distance] : distances) {
      const auto [rows, steps] = distance;
      if (rows != 0) found_.lag = std::max<int>(found_.lag, ceil_div(1 - (rows > 0 ? steps : -steps), std::abs(rows)));
    }
    for (const auto& [index, distance] : distances) {
      Stream& stream = found_.streams[index];
      const std::int64_t age = distance.second + found_.lag * distance.first;
      if (age < 0) {
        stream.source = -1;
        continue;
      }
      if (age > longest_delay || distance.first > 1) return false;
      stream.age = static_cast<int>(age);
      stream.lanes_back = static_cast<int>(distance.first);
    }
    share_transposes();
    return found_.lag <= longest_delay;
  }

 private:
  [[nodiscard]] const Reference& reference(AccessId id) const { return group_.references->at(id.statement)[id.access]; }
  [[nodiscard]] const Reference& reference(const Stream& stream) const { return reference(stream.accesses[0]); }

  /// Reads of an array's old values meet the same elements, a few steps and a lane apart. So only the earliest is
  /// transposed.
  void share_transposes() {
    std::set<int> open;
    for (int index = 0; const Stream& stream : found_.streams) {
      if (stream.kind == Stream::Kind::transposed && stream.is_read && stream.source < 0) open.insert(index);
      ++index;
    }
    while (true) {
      std::map<int, Stream> best;
      for (const int leader : open) {
        std::map<int, Stream> followers = followers_of(leader, open);
        if (followers.size() > best.size()) best = std::move(followers);
      }
      if (best.empty()) return;
      for (const auto& [index, stream] : best) {
        found_.streams[index] = stream;
        open.erase(index);
        open.erase(stream.source);
      }
    }
  }

  /// By index, those of the streams that could take their values from this one, as they would be then.
  [[nodiscard]] std::map<int, Stream> followers_of(int leader, const std::set<int>& streams) const {
    const Stream& source = found_.streams[leader];
    std::map<int, Stream> followers;
    for (const int index : streams) {
      Stream stream = found_.streams[index];
      if (index == leader || source.is_written || reference(source).footprint != reference(stream).footprint) continue;
      const std::optional<Direction> offset = offset_between(reference(source), reference(stream));
      const auto distance = offset ? iterations_for(source, *offset) : std::nullopt;
      if (!distance) continue;
      const std::int64_t age = distance->second + (found_.lag * distance->first);
      if (age < 0 || age > longest_delay || std::abs(distance->first) > 1) continue;
      stream.source = leader;
      stream.age = static_cast<int>(age);
      stream.lanes_back = static_cast<int>(distance->first);
      followers.emplace(index, std::move(stream));
    }
    return followers;
  }

  /// How much each subscript grows as the counter runs; 2 stands for any but -1, 0 and 1.
  [[nodiscard]] Direction slopes(AccessId id, int counter) const {
    const std::vector<Loop>& loops = group_.statement(id.statement).loops;
    Direction all;
    for (const isl::pw_aff& subscript : reference(id).subscripts) {
      const std::int64_t slope = slope_of(subscript, along(counter, loops.size())).value_or(2);
      all.push_back(std::abs(slope) <= 1 ? slope * loops[counter].direction : 2);
    }
    return all;
  }

  bool add(AccessId id) {
    auto stream = std::ranges::find_if(found_.streams, [&](const Stream& known) {
      return offset_between(reference(known), reference(id)) == Direction(reference(id).subscripts.size());
    });
    if (stream == found_.streams.end()) stream = found_.streams.emplace(stream);
    const bool is_write = access_of(*group_.program, id).is_write;
    stream->accesses.push_back(id);
    (is_write ? stream->is_written : stream->is_read) = true;

    const std::optional<std::int64_t> stride = group_.stride(id.statement, id.access, found_.along);
    const Direction rows = slopes(id, found_.across);
    const auto moving = std::ssize(rows) - std::ranges::count(rows, 0);
    if (stride == 0) return !is_write || differs_by_lane(group_, id.statement, id.access, found_.across);
    stream->kind = moving == 0 ? Stream::Kind::shared : Stream::Kind::transposed;
    if (moving == 0) return !is_write;
    return std::abs(stride.value_or(0)) == 1 && moving == 1 && rows.back() == 0 && std::ranges::count(rows, 2) == 0;
  }

  /// The iterations (across, along) that move a transposed stream by an offset, if any do.
  [[nodiscard]] std::optional<std::pair<std::int64_t, std::int64_t>> iterations_for(const Stream& stream,
                                                                                    const Direction& offset) const {
    const Direction rows = slopes(stream.accesses[0], found_.across);
    std::pair<std::int64_t, std::int64_t> iterations{0,
                                                     offset.back() * slopes(stream.accesses[0], found_.along).back()};
    for (std::size_t place = 0; place + 1 < offset.size(); ++place) {
      if (rows[place] == 0 && offset[place] != 0) return std::nullopt;
      iterations.first += offset[place] * rows[place];
    }
    return iterations;
  }

  const Group& group_;
  Wavefront& found_;
};

}  // namespace

std::optional<TileOrder> as_outer_vectors(const Group& group, int inner) {
  const int statement = group.lead();
  std::vector<int> counters = group.free_counters(statement);
  // The best innermost loop goes across if it is independent. Any other only where a line would gather, shuffle or
  // wait, and there is enough to compute.
  const bool is_heavy = group.operations(statement) >= 8;
  bool shuffles = false;
  for (std::size_t access = 0; access < group.statement(statement).accesses.size() && is_heavy; ++access)
    shuffles = shuffles || std::abs(group.stride(statement, access, inner).value_or(0)) > 1;
  const bool is_short = has_short_sums(group, statement, inner);
  const bool is_good_line =
      !is_short && group.far_accesses(statement, inner) == 0 && !shuffles && !is_recurrence(group, statement, inner);
  for (const int across : counters) {
    OuterVectors outer_vectors{across, counters, group.lanes_along(statement, across)};
    std::erase(outer_vectors.along, across);
    const double length = group.length(statement, across);
    const double depth = group.work(statement) / length;
    const bool is_dense = group.far_accesses(statement, across) == 0;
    if (!is_dense && !is_short && (!is_heavy || depth < 16)) continue;
    if ((across != inner && is_good_line) || 2 * length <= outer_vectors.lanes || depth < 2 ||
        !suits(group, statement, outer_vectors, is_short))
      continue;
    if (!is_heavy && length >= 4 * outer_vectors.lanes) outer_vectors.copies = 4;
    if (!is_dense && is_short) outer_vectors.copies = 2;
    return TileOrder{group.part, outer_vectors};
  }
  return std::nullopt;
}

std::optional<TileOrder> as_wavefront(const Group& group, int across, int inner) {
  const int lead = group.lead();
  constexpr double least_length = 96;
  if (group.length(lead, inner) < least_length || !run_alike(group)) return std::nullopt;
  Wavefront wavefront{.across = across, .along = inner, .square = Wavefront::lanes};
  for (const auto& [statement, instances] : group.part) {
    if (group.free_counters(statement) != group.free_counters(lead)) return std::nullopt;
    wavefront.square = std::min(wavefront.square, group.lanes(statement));
  }

  // Values are taken to flow from one row to the next, as they do if the rows are the source's outer loop.
  const bool is_found =
      StreamFinder(group, wavefront).find() && is_plain_polytope(group.part.at(lead), {across, inner});
  const auto crosses_rows = [&](const Precedence& each) {
    return least_distance(each, group.forward(each.from, across).neg(), group.forward(each.to, across).neg()) != 0;
  };
  const auto goes_back = [&](const Precedence& each) {
    return least_distance(each, group.forward(each.from, across), group.forward(each.to, across)) < 0;
  };
  if (!is_found || std::ranges::any_of(group.precedences, goes_back) ||
      (across > inner && std::ranges::any_of(group.precedences, crosses_rows)))
    return std::nullopt;
  // Long blocks share the addresses of their rows, but leave more steps to the ragged end. Rows without a lag are as a
  // rule bound by memory, which is best asked for in small portions.
  const int steps = group.length(lead, inner) < 4 * least_length ? 1 : wavefront.lag > 0 ? 16 : 8;
  wavefront.block = std::max(wavefront.square, steps);
  return TileOrder{group.part, wavefront};
}

}  // namespace loopcast::tiling
