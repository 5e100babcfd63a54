#include "runtime/io/npy.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <functional>

#include "runtime/array/pieces.hpp"
#include "runtime/array/shape.hpp"
#include "runtime/io/convert.hpp"
#include "runtime/io/file.hpp"
#include "runtime/io/header.hpp"
#include "support/float_guard.hpp"
#include "support/refusal.hpp"

namespace loopcast::detail {
namespace {

constexpr std::int64_t chunk_bytes = std::int64_t{4} << 20;

template <class List>
List reversed_if(bool is_reversed, List list) {
  if (is_reversed) std::ranges::reverse(list);
  return list;
}

/// The slab of the file that each rank takes care of: its home if all homes are such slabs, so that nothing travels.
Homes territories(const Ownership& ownership, std::size_t outermost) {
  const Region whole = region_of(ownership.frame);
  const bool are_slabs = std::ranges::all_of(ownership.homes, [&](std::optional<Region> home) {
    if (!home) return true;
    if ((*home)[outermost].block == 0) (*home)[outermost] = whole[outermost];
    return *home == whole;
  });
  if (are_slabs && !ownership.is_replicated) return ownership.homes;
  return slabs(ownership.frame, outermost, static_cast<int>(ownership.homes.size()))->homes;
}

/// This rank's stretch of the file in one round.
struct Chunk {
  Store store;
  std::int64_t first = 0;  ///< counted in elements
  std::int64_t count = 0;
};

/// Takes all ranks through the same rounds. A rank whose file fails stays in step, and the others hear at the end.
class Rounds {
 public:
  /// Collective.
  Rounds(const NpyArray& array, Type file_type, bool is_column_major)
      : array_(array),
        channel_(array.channel),
        is_column_major_(is_column_major),
        most_elements_(chunk_bytes / static_cast<std::int64_t>(std::max(size_of(file_type), size_of(array.type)))) {
    const Ownership& ownership = *array.store.ownership;
    channel_.together([&] {
      for (const std::optional<Region>& slab :
           territories(ownership, is_column_major ? ownership.frame.size() - 1 : 0)) {
        territories_.push_back(slab ? reversed_if(is_column_major, intersect(*slab, *slab)) : Selection{});
      }
      const std::int64_t room = has_territory() ? std::min(most_elements_, volume(territories_[channel_.rank()])) : 0;
      elements_ = Buffer(room * size_of(array.type));
      if (file_type != array.type) unconverted_ = Buffer(room * size_of(file_type));
    });
  }

  [[nodiscard]] bool has_territory() const { return !territories_[channel_.rank()].empty(); }
  /// Room for a chunk in the file's type.
  [[nodiscard]] std::byte* raw() const { return unconverted_.size() > 0 ? unconverted_.data() : elements_.data(); }

  /// Collective. In each round all ranks call `travel`, and those with a chunk call `access` before or after it.
  enum class Access : std::uint8_t { before, after };
  void run(Access when, const std::function<void(const Chunk&)>& access,
           const std::function<void(const Store&)>& travel) const {
    std::vector<Pieces> cursors;
    for (const Selection& slab : territories_)
      cursors.push_back(slab.empty() ? Pieces() : Pieces(slab, most_elements_));
    std::exception_ptr failure;
    while (const std::optional<Chunk> chunk = next(cursors)) {
      if (when == Access::after) travel(chunk->store);
      try {
        if (chunk->count > 0 && !failure) access(*chunk);
      } catch (...) {
        failure = std::current_exception();
      }
      if (when == Access::before) travel(chunk->store);
    }
    channel_.together([&] {
      if (failure) std::rethrow_exception(failure);
    });
  }

 private:
  std::optional<Chunk> next(std::vector<Pieces>& cursors) const {
    const Box& frame = array_.store.ownership->frame;
    Ownership round{.frame = frame, .homes = Homes(cursors.size())};
    Chunk chunk{.store = {.patch = {.element_size = size_of(array_.type)}, .is_column_major = is_column_major_}};
    Selection piece;
    for (int rank = 0; rank < std::ssize(cursors); ++rank) {
      if (!cursors[rank].next(piece)) continue;
      Region region;
      Shape corner;
      for (const std::vector<Interval>& runs : piece) {
        region.push_back({runs.front().lo, runs.back().hi});
        corner.push_back(runs.front().lo);
      }
      round.homes[rank] = reversed_if(is_column_major_, region);
      if (rank != channel_.rank()) continue;
      const Patch dense = dense_patch(elements_.data(), region, size_of(array_.type));
      chunk.store.patch = {dense.data, *round.homes[rank], reversed_if(is_column_major_, dense.strides),
                           dense.element_size};
      chunk.first = offset_of(corner, reversed_if(is_column_major_, frame));
      chunk.count = std::min(volume(region), array_.size - chunk.first);  // the frame may have cells to spare
    }
    if (piece.empty()) return std::nullopt;
    chunk.store.ownership = std::make_shared<Ownership>(std::move(round));
    return chunk;
  }

  const NpyArray& array_;
  Channel& channel_;
  bool is_column_major_;
  std::int64_t most_elements_;
  std::vector<Selection> territories_;  ///< with the dimensions in the file's order; empty for a rank without one
  Buffer elements_;
  Buffer unconverted_;
};

Shape outer_shape(const NpyArray& array) {
  return {array.shape.begin(), array.shape.end() - (array.record ? 1 : 0)};
}

/// Numbers and complex numbers can be converted. A struct must have its numbers where C has them.
void require_elements(const NpyArray& array, const NpyHeader& header, const std::string& path) {
  const Record wanted = array.record.value_or(Record::of(array.type));
  const Record& found = header.record;
  const bool are_structs = wanted.kind == Record::Kind::structure && found.kind == wanted.kind;
  if (wanted.kind != found.kind || (are_structs && wanted.bytes != found.bytes)) {
    const char* kinds[] = {"plain numbers", "complex numbers", "records"};
    throw Refusal(fmt::format("{}: the file holds {} ({}), but the array's elements are {}{}", path,
                              kinds[static_cast<int>(found.kind)], describe(found), describe(wanted),
                              are_structs ? "\n  make the dtype with align=True, and with all members" : ""));
  }
  if (!are_structs || found.fields.empty() || wanted.has_overlaps()) return;
  for (const Field& field : wanted.fields) {
    for (std::int64_t item = 0; item < field.count; ++item) {
      const std::int64_t offset = field.offset + (item * static_cast<std::int64_t>(size_of(field.type)));
      const Field* there = found.field_at(offset);
      if (there != nullptr && there->type == field.type && (offset - there->offset) % size_of(field.type) == 0)
        continue;
      throw Refusal(
          fmt::format("{}: the member {} is {} at byte {} of the struct, but not of the file's records\n"
                      "  make the dtype with align=True, and with the members in their order",
                      path, field.name, name_of(field.type), offset));
    }
  }
}

}  // namespace

NpyHeader share_header(const NpyArray& array, const std::string& path) {
  Channel& channel = array.channel;
  NpyHeader header;
  channel.together_on_root([&] {
    header = read_npy_header(path);
    require_elements(array, header, path);
    const Shape shape = outer_shape(array);
    const bool is_lone_value = header.shape.empty() && volume(box_of(shape)) == 1;
    if (header.shape != shape && !is_lone_value) {
      throw Refusal(fmt::format("{}: the file has the shape {}, but the array has {}", path, bracketed(header.shape),
                                bracketed(shape)));
    }
    if (array.record && header.is_fortran_order && shape.size() > 1)
      throw Refusal(
          fmt::format("{}: the file holds {} in Fortran order\n  save it in C order", path, describe(header.record)));
  });
  if (array.record && array.record->kind == Record::Kind::structure) {
    std::string text = format_npy_header(array.type, {1}, false, header.record);
    channel.broadcast(text, 0);
    header.record = parse_npy_header(text, path).record;
    header.type = array.type;
  }
  std::array<std::int64_t, 4> facts{static_cast<std::int64_t>(header.type), header.is_byte_swapped ? 1 : 0,
                                    header.is_fortran_order && outer_shape(array).size() > 1 ? 1 : 0,
                                    header.data_offset};
  channel.broadcast(facts.data(), sizeof facts, 0);
  return {static_cast<Type>(facts[0]), facts[1] != 0, facts[2] != 0, {}, facts[3], header.record};
}

void load_npy(const NpyArray& array, const NpyHeader& header, const std::string& path, bool keeps_values) {
  const FloatGuard guard(FloatGuard::Rounding::standard);
  Channel& channel = array.channel;
  const Rounds rounds(array, header.type, header.is_fortran_order);
  std::optional<SharedFile> file;
  channel.together([&] {
    if (rounds.has_territory()) file.emplace(path, MPI_MODE_RDONLY, array.hints);
  });
  const auto size = static_cast<std::int64_t>(size_of(header.type));
  const auto read = [&](const Chunk& chunk) {
    file->read(header.data_offset + (chunk.first * size), rounds.raw(), static_cast<int>(chunk.count * size));
    if (header.is_byte_swapped) swap_bytes(rounds.raw(), chunk.count, size);
    std::byte* const elements = chunk.store.patch.data;
    std::optional<long double> lost;
    if (header.type != array.type) lost = convert(header.type, rounds.raw(), array.type, elements, chunk.count);
    if (array.is_boolean && !lost) lost = first_beyond_one(elements, chunk.count);
    if (lost) {
      const char* wanted = array.is_boolean ? "bool" : name_of(array.type);
      throw Refusal(fmt::format("{}: the file holds {}, and its value {:.20g} would change as {}\n  save it as {}",
                                path, name_of(header.type), *lost, wanted, wanted));
    }
  };
  // Values that a failure would destroy are replaced only once every rank has read all its part.
  if (keeps_values) rounds.run(Rounds::Access::before, read, [](const Store&) {});
  rounds.run(Rounds::Access::before, read, [&](const Store& chunk) { array.mover.move_once(chunk, array.store); });
}

void save_npy(const NpyArray& array, const std::string& path) {
  Channel& channel = array.channel;
  const Rounds rounds(array, array.type, false);
  std::optional<TemporaryFile> temporary;
  std::optional<SharedFile> file;
  const Hints& hints = array.hints;
  channel.together_on_root([&] {
    // A parallel file system lays a file out when it is made, so the hints must be given then.
    temporary.emplace(path).remake(
        [&](const std::string& name) { file.emplace(name, MPI_MODE_WRONLY | MPI_MODE_CREATE | MPI_MODE_EXCL, hints); });
  });
  std::string temporary_path = temporary ? temporary->path() : "";
  channel.broadcast(temporary_path, 0);

  const std::string header = format_npy_header(array.type, outer_shape(array), array.is_boolean, array.record);
  channel.together([&] {
    if (!temporary && rounds.has_territory()) file.emplace(temporary_path, MPI_MODE_WRONLY, hints);
  });
  const auto size = static_cast<std::int64_t>(size_of(array.type));
  const auto write = [&](const Chunk& chunk) {
    file->write(std::ssize(header) + (chunk.first * size), rounds.raw(), static_cast<int>(chunk.count * size));
  };
  rounds.run(Rounds::Access::after, write, [&](const Store& chunk) { array.mover.move_once(array.store, chunk); });
  channel.together([&] {
    if (file && !temporary) file->close();
  });
  // The header comes last, so that what a killed job leaves behind is no .npy file.
  channel.together_on_root([&] {
    file->write(0, reinterpret_cast<const std::byte*>(header.data()), static_cast<int>(header.size()));
    file->close();
    temporary->commit();
  });
}

}  // namespace loopcast::detail
