#include "tests/runtime/support.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <atomic>
#include <cstdlib>
#include <numeric>

#include "runtime/api/state.hpp"

namespace {
std::atomic<std::int64_t> allocation_count{0};
thread_local int allocations_to_fail = 0;
}  // namespace

// AddressSanitizer's own form of this one would not pair with the `free` below.
void* operator new(std::size_t bytes, const std::nothrow_t& /*tag*/) noexcept {
  ++allocation_count;
  return std::malloc(bytes == 0 ? 1 : bytes);
}

void* operator new(std::size_t bytes) {
  if (allocations_to_fail > 0) {
    --allocations_to_fail;
    throw std::bad_alloc();
  }
  if (void* memory = operator new(bytes, std::nothrow)) return memory;
  throw std::bad_alloc();
}

void operator delete(void* memory) noexcept {
  std::free(memory);
}

void operator delete(void* memory, std::size_t /*bytes*/) noexcept {
  std::free(memory);
}

namespace loopcast::tests {
namespace {

/// For each dimension, the indices of the whole array that this rank holds.
using Held = std::vector<std::vector<Index>>;

struct Storage {
  Shape ghosts;
  Order order = Order::row_major;
  Index padding = 0;
};

std::vector<Index> indices(Index first, Index end) {
  std::vector<Index> list(end - first);
  std::iota(list.begin(), list.end(), first);
  return list;
}

/// Stores what is held, and presents the part of `shape` from `origin` on.
Described store(const Layout& whole, const Held& held, const Storage& storage, const Shape& origin, const Shape& shape,
                const std::string& words) {
  const std::size_t dimensions = shape.size();
  const bool is_row_major = storage.order == Order::row_major;
  const std::size_t fastest = is_row_major ? dimensions - 1 : 0;
  Shape extents;
  Shape strides(dimensions, 1);
  for (std::size_t d = dimensions - 1; d > 0; --d) strides[d - 1] = strides[d] * shape[d];
  for (std::size_t d = 0; d < dimensions; ++d) extents.push_back(std::ssize(held[d]) + (2 * storage.ghosts[d]));
  extents[fastest] += storage.padding;
  std::vector<Index> cells(count_of(extents));
  for (Index cell = 0; cell < std::ssize(cells); ++cell) {
    Index rest = cell;
    Index kind = 0;
    for (std::size_t step = 0; step < dimensions; ++step) {
      const std::size_t d = is_row_major ? dimensions - 1 - step : step;
      const Index place = (rest % extents[d]) - storage.ghosts[d];
      rest /= extents[d];
      const Index count = std::ssize(held[d]);
      const Index nearest = std::max<Index>(0, std::min(place, count - 1));
      const Index index = count == 0 ? -1 : held[d][nearest] + place - nearest - origin[d];
      if (place != nearest) kind = std::min(kind, Described::ghost);
      if (index < 0 || index >= shape[d] || place >= count + storage.ghosts[d]) kind = Described::untouched;
      cells[cell] += index * strides[d];
    }
    if (kind < 0) cells[cell] = kind;
  }
  return {whole.with_ghosts(storage.ghosts)
              .with_order(storage.order)
              .with_leading_dimension(extents[fastest])
              .section(origin, shape),
          cells,
          fmt::format("{}, ghosts {}, {}, padding {}, [{}] from [{}]", words, fmt::join(storage.ghosts, " "),
                      is_row_major ? "row-major" : "column-major", storage.padding, fmt::join(shape, " "),
                      fmt::join(origin, " "))};
}

struct Ownership {
  Layout layout;
  Held held;
  std::string words;
};

Ownership box_between(const Shape& shape, const Shape& first, const Shape& end) {
  Shape count;
  Held held;
  for (std::size_t d = 0; d < shape.size(); ++d) {
    count.push_back(end[d] - first[d]);
    held.push_back(indices(first[d], end[d]));
  }
  return {Layout::box(shape, first, count), held,
          fmt::format("box [{}] to [{}]", fmt::join(first, " "), fmt::join(end, " "))};
}

std::vector<int> random_ranks(std::mt19937& random) {
  std::vector<int> order(ranks());
  std::iota(order.begin(), order.end(), 0);
  if (random() % 3 == 0) std::shuffle(order.begin(), order.end(), random);
  return order;
}

/// Cuts a box in two at random, again and again, so that the boxes are uneven, perhaps empty, and seldom a grid.
Ownership random_boxes(const Shape& shape, std::mt19937& random) {
  std::vector<std::pair<Shape, Shape>> boxes{{Shape(shape.size(), 0), shape}};
  while (std::ssize(boxes) < ranks()) {
    const auto chosen = boxes.begin() + random_between(0, std::ssize(boxes) - 1, random);
    const Index d = random_between(0, std::ssize(shape) - 1, random);
    auto upper = *chosen;
    upper.first[d] = chosen->second[d] = random_between(upper.first[d], upper.second[d], random);
    boxes.insert(chosen + 1, upper);
  }
  const auto& [first, end] = boxes[random_ranks(random)[rank()]];
  return box_between(shape, first, end);
}

Ownership random_block_cyclic(const Shape& shape, std::mt19937& random) {
  const std::size_t dimensions = shape.size();
  Shape grid(dimensions);
  Shape block(dimensions);
  Shape source(dimensions, 0);
  const bool is_scalapack = dimensions == 2 && random() % 2 == 0;
  const Order grid_order = is_scalapack && random() % 2 == 0 ? Order::column_major : Order::row_major;
  Index room = ranks();
  for (std::size_t d = 0; d < dimensions; ++d) {
    grid[d] = random_between(1, room, random);
    room /= grid[d];
    block[d] = random_between(1, 1 + (shape[d] / 3), random);
    if (is_scalapack) source[d] = random_between(0, grid[d] - 1, random);
  }
  std::vector<int> order = random_ranks(random);
  order.resize(count_of(grid));
  Index place = std::ranges::find(order, rank()) - order.begin();
  const bool is_in_grid = place < count_of(grid);
  Held held(dimensions);
  for (std::size_t step = 0; step < dimensions && is_in_grid; ++step) {
    const std::size_t d = grid_order == Order::row_major ? dimensions - 1 - step : step;
    for (Index index = 0; index < shape[d]; ++index) {
      if ((index / block[d] + source[d]) % grid[d] == place % grid[d]) held[d].push_back(index);
    }
    place /= grid[d];
  }
  Layout layout = Layout::block_cyclic(shape, grid, block);
  if (is_scalapack) {
    const Shape entries{1, 0, shape[0], shape[1], block[0], block[1], source[0], source[1], 1};
    const std::vector<int> descriptor(entries.begin(), entries.end());
    layout = Layout::scalapack(descriptor.data(), static_cast<int>(grid[0]), static_cast<int>(grid[1]), grid_order);
  }
  return {layout.with_ranks(order), held,
          fmt::format("grid [{}] of ranks [{}], blocks [{}], source [{}]", fmt::join(grid, " "), fmt::join(order, " "),
                      fmt::join(block, " "), fmt::join(source, " "))};
}

Ownership random_ownership(const Shape& shape, std::mt19937& random) {
  const Index kind = random_between(0, 7, random);
  if (kind < 3) return random_boxes(shape, random);
  if (kind < 6) return random_block_cyclic(shape, random);
  const Held all = box_between(shape, Shape(shape.size(), 0), shape).held;
  if (kind == 6) return {Layout::replicated(shape), all, "replicated"};
  const int root = static_cast<int>(random_between(0, ranks() - 1, random));
  return {Layout::on_rank(shape, root), root == rank() ? all : Held(shape.size()), fmt::format("on rank {}", root)};
}

Channel& world() {
  static Channel channel(MPI_COMM_WORLD);
  return channel;
}

}  // namespace

int rank() {
  int value = 0;
  MPI_Comm_rank(MPI_COMM_WORLD, &value);
  return value;
}

int ranks() {
  int value = 0;
  MPI_Comm_size(MPI_COMM_WORLD, &value);
  return value;
}

Index sum_over_ranks(Index value) {
  const std::vector<Index> all = world().gather_all({value});
  return std::reduce(all.begin(), all.end());
}

Index count_of(const Shape& shape) {
  return std::reduce(shape.begin(), shape.end(), Index{1}, std::multiplies{});
}

std::string error_of(const std::function<void()>& action, Error::Kind kind) {
  std::string message = "no error";
  try {
    action();
  } catch (const Error& error) {
    message = error.what();
    EXPECT_EQ(error.kind(), kind) << message;
  }
  std::string on_root = message;
  world().broadcast(on_root, 0);
  EXPECT_EQ(message, on_root);
  return message;
}

Runtime unmeasured(const Options& options, const std::function<void(Site&)>& edit) {
  Runtime runtime(MPI_COMM_WORLD, options);
  detail::Internals::state(runtime)->site = [=](int) {
    Site site{.job_ranks = 64};
    edit(site);
    return site;
  };
  return runtime;
}

Index allocations() {
  return allocation_count;
}

void fail_next_allocations(int count) {
  allocations_to_fail = count;
}

Index bytes_sent(const Runtime& runtime) {
  return detail::channel_of(runtime).traffic().bytes_sent;
}

std::vector<double> offsets_on_root(Index count) {
  std::vector<double> values(rank() == 0 ? count : 0);
  std::iota(values.begin(), values.end(), 0);
  return values;
}

Index random_between(Index least, Index most, std::mt19937& random) {
  return least + static_cast<Index>(random() % (most - least + 1));
}

Described slabs(const Shape& shape, Index ghosts) {
  const Shape origin(shape.size(), 0);
  Shape first = origin;
  Shape end = shape;
  first[0] = shape[0] * rank() / ranks();
  end[0] = shape[0] * (rank() + 1) / ranks();
  const Ownership box = box_between(shape, first, end);
  return store(box.layout, box.held, {Shape(shape.size(), ghosts)}, origin, shape, box.words);
}

Described random_layout(const Shape& shape, std::mt19937& random) {
  const bool is_section = random() % 4 == 0;
  const bool has_ghosts = random() % 2 == 0;
  Shape whole;
  Shape origin;
  Storage storage{{}, random() % 3 == 0 ? Order::column_major : Order::row_major, random_between(0, 2, random)};
  for (const Index extent : shape) {
    origin.push_back(is_section ? random_between(0, 5, random) : 0);
    whole.push_back(origin.back() + extent + (is_section ? random_between(0, 3, random) : 0));
    storage.ghosts.push_back(has_ghosts ? random_between(0, 2, random) : 0);
  }
  const Ownership ownership = random_ownership(whole, random);
  return store(ownership.layout, ownership.held, storage, origin, shape, ownership.words);
}

}  // namespace loopcast::tests
