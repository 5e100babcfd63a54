#include <fmt/format.h>

#include <algorithm>
#include <cstring>

#include "runtime/api/state.hpp"
#include "runtime/array/shape.hpp"
#include "runtime/io/npy.hpp"
#include "support/refusal.hpp"

namespace loopcast {

using detail::ArrayState;
using detail::Digest;
using detail::Internals;
using detail::Store;

namespace {

Channel& channel_of(const ArrayState& array) {
  return *array.runtime->channel;
}

void require_writable(const ArrayState& array) {
  if (array.is_constant) throw Refusal(describe(array) + " is constant, and cannot be written");
}

void require_rank(const ArrayState& array, int root) {
  const int ranks = channel_of(array).size();
  if (root < 0 || root >= ranks) throw Refusal(fmt::format("the root is rank {} of only {}", root, ranks));
}

void require_element(const ArrayState& array, const Shape& index) {
  const auto is_within = [](std::int64_t value, std::int64_t extent) { return value >= 0 && value < extent; };
  if (!std::ranges::equal(index, array.outer_shape, is_within)) {
    throw Refusal(fmt::format("{} has no element {}", describe(array), detail::bracketed(index)));
  }
}

std::int64_t words_of(const ArrayState& array) {
  return array.record ? array.shape.back() : 1;
}

/// Collective. Starts an operation on the elements, for which an `Array` needs a store at last.
template <class Check>
ArrayState& open(const AnyArray& handle, std::string_view verb, const Check& check) {
  ArrayState& array = Internals::state(handle);
  begin(array, verb, check);
  if (!array.store.ownership) relocate(array, even_ownership(array));
  return array;
}

/// The same, for an operation that hands out the addresses of elements.
template <class Check>
ArrayState& open_whole(const AnyArray& handle, std::string_view verb, const Check& check) {
  ArrayState& array = open(handle, verb, check);
  if (array.record && !array.keeps_layout && !has_whole_cells(*array.store.ownership, words_of(array)))
    relocate(array, even_ownership(array));
  return array;
}

void for_each_run(const ArrayState& array, const Store& store, const AnyArray::RunVisitor& visit) {
  detail::for_each_run(store, channel_of(array).rank(), array.box, visit, array.record.has_value());
}

/// Collective.
void visit_runs(const ArrayState& array, const Store& store, const AnyArray::RunVisitor& visit) {
  channel_of(array).together([&] { for_each_run(array, store, visit); });
}

/// Collective. A box of the frame that a nest has found in a flat array is no box of the array itself.
std::vector<LocalBox> boxes_of(ArrayState& array) {
  if (array.store.ownership->frame != array.box) relocate(array, even_ownership(array));
  std::vector<LocalBox> boxes;
  channel_of(array).together(
      [&] { boxes = detail::local_boxes(array.store, channel_of(array).rank(), array.record.has_value()); });
  return boxes;
}

/// The whole array in row-major order on one rank.
Store whole_on(const ArrayState& array, int root, const void* data) {
  auto* bytes = static_cast<std::byte*>(const_cast<void*>(data));
  return {detail::place(Distribution::on_rank(array.box, root), channel_of(array).size()),
          dense_patch(bytes, region_of(array.box), size_of(array.type))};
}

/// In the row-major order of the words.
std::int64_t first_word(const ArrayState& array, const Shape& index) {
  return detail::offset_of(index, detail::box_of(array.outer_shape)) * words_of(array);
}

detail::NpyArray for_npy(const ArrayState& array) {
  detail::RuntimeState& runtime = *array.runtime;
  return {*runtime.channel, runtime.mover, runtime.io_hints, array.store, array.type,
          array.is_boolean, array.shape,   array.size,       array.record};
}

}  // namespace

std::string detail::describe(const ArrayState& array) {
  return fmt::format("{} {} ({}{})", array.is_view ? "view" : "array", array.number,
                     array.record ? describe(*array.record) : name_of(array.type), bracketed(array.outer_shape));
}

detail::OwnershipPtr detail::even_ownership(const ArrayState& array) {
  Box outer = array.box;
  if (array.record) outer.pop_back();
  return slabs(array.box, widest_dimension(outer, array.runtime->channel->size()), array.runtime->channel->size());
}

void detail::relocate(ArrayState& array, OwnershipPtr ownership, const Shape& margins, Rows rows) {
  Channel& channel = *array.runtime->channel;
  Store store;
  channel.together([&] { store = allocate(std::move(ownership), channel.rank(), size_of(array.type), margins, rows); });
  if (!array.is_blank && !array.holds_nothing) array.runtime->mover.move(array.store, store, array.size);
  array.store = std::move(store);
  ++array.relocations;
}

ArrayState& Internals::state(const AnyArray& array) {
  if (!array.state_) throw Error(Error::Kind::bad_input, "an array is used after it was moved from");
  return *array.state_;
}

AnyArray::AnyArray(const Runtime& runtime, ElementFormat format, const Shape& shape) {
  const std::shared_ptr<detail::RuntimeState>& shared = Internals::state(runtime);
  const Type type = detail::type_of(format.part);
  shared->channel->agree(
      [&] {
        detail::check_format(format, shape);
        const Box box = detail::box_of(shape);
        state_ = std::make_unique<ArrayState>(ArrayState{
            .runtime = shared, .type = type, .shape = shape, .box = box, .size = volume(box), .is_blank = true});
        split_elements(*state_, format);
        return Digest("array", type, format.parts, shape).value();
      },
      [&] { return fmt::format("makes an array {}{}", name_of(type), detail::bracketed(shape)); });
  state_->number = ++shared->objects;
}

AnyArray::AnyArray(const Runtime& runtime, const Layout& layout, ElementFormat format, const Shape& shape)
    : state_(std::make_unique<ArrayState>(make_array(Internals::state(runtime), format, shape, layout))) {}

AnyArray::AnyArray(const Runtime& runtime, ElementFormat format, void* data, const Layout& layout)
    : state_(std::make_unique<ArrayState>(make_view(Internals::state(runtime), format, data, false, layout))) {}

AnyArray::AnyArray(const Runtime& runtime, ElementFormat format, const void* data, const Layout& layout)
    : state_(std::make_unique<ArrayState>(make_view(Internals::state(runtime), format, data, true, layout))) {}

AnyArray::AnyArray(AnyArray&& other) noexcept = default;
AnyArray& AnyArray::operator=(AnyArray&& other) noexcept = default;
AnyArray::~AnyArray() = default;

const Shape& AnyArray::shape() const {
  return Internals::state(*this).outer_shape;
}

std::int64_t AnyArray::size() const {
  const ArrayState& array = Internals::state(*this);
  return array.size / words_of(array);
}

ElementType AnyArray::element_type() const {
  return detail::element_type_of(Internals::state(*this).type);
}

ElementFormat AnyArray::element_format() const {
  const ArrayState& array = Internals::state(*this);
  if (!array.record) return element_type();
  return {detail::format_of(*array.record).kind, element_type(), static_cast<std::size_t>(words_of(array))};
}

void AnyArray::for_each_run(const RunVisitor& visit) {
  ArrayState& array = open_whole(*this, "walks over", [] { return 0; });
  array.is_blank = false;
  visit_runs(array, array.store, visit);
}

void AnyArray::for_each_run(const RunVisitor& visit) const {
  const ArrayState& array = open_whole(*this, "walks over the constant", [] { return 0; });
  visit_runs(array, array.store, visit);
}

std::vector<LocalBox> AnyArray::local_boxes() {
  ArrayState& array = open_whole(*this, "takes the boxes of", [] { return 0; });
  std::vector<LocalBox> boxes = boxes_of(array);
  array.is_blank = false;
  return boxes;
}

std::vector<LocalBox> AnyArray::local_boxes() const {
  return boxes_of(open_whole(*this, "takes the boxes of the constant", [] { return 0; }));
}

void AnyArray::overwrite(const RunVisitor& write, bool may_throw) {
  ArrayState& array = open_whole(*this, "fills", [&] {
    require_writable(*state_);
    return may_throw;
  });
  if (may_throw) {
    const int rank = channel_of(array).rank();
    Store filled;
    channel_of(array).together([&] {
      filled = allocate(array.store.ownership, rank, size_of(array.type), array.store.margins);
      loopcast::for_each_run(array, filled, write);
    });
    if (array.is_view) {
      array.runtime->mover.move(filled, array.store, array.size);
    } else {
      array.store = std::move(filled);
    }
  } else {
    visit_runs(array, array.store, write);
  }
  array.is_blank = false;
}

void AnyArray::load(const std::string& path) {
  ArrayState& array = open(*this, "loads a file into", [&] {
    require_writable(*state_);
    return Digest(path).value();
  });
  const detail::NpyHeader header = share_header(for_npy(array), path);
  // Another frame shares only the row-major order with the array's shape.
  if (header.is_fortran_order && array.store.ownership->frame != array.box)
    relocate(array, detail::spread(array.box, array.runtime->channel->size()));
  try {
    load_npy(for_npy(array), header, path, !array.is_blank);
  } catch (...) {
    if (array.is_blank) array.store = {};
    throw;
  }
  if (array.record && array.record->fields.empty()) array.record->fields = header.record.fields;
  array.is_blank = false;
}

void AnyArray::save(const std::string& path) const {
  save_npy(for_npy(open(*this, "saves", [&] { return Digest(path).value(); })), path);
}

void AnyArray::gather_to(const std::function<void*()>& place, int root) const {
  void* whole = nullptr;
  const ArrayState& array = open(*this, fmt::format("gathers, on rank {},", root), [&] {
    require_rank(*state_, root);
    if (channel_of(*state_).rank() == root) whole = place();
    return root;
  });
  array.runtime->mover.move(array.store, whole_on(array, root, whole), array.size);
}

void AnyArray::scatter_from(const void* whole, std::size_t count, int root) {
  ArrayState& array = open(*this, fmt::format("scatters, from rank {},", root), [&] {
    require_writable(*state_);
    require_rank(*state_, root);
    if (channel_of(*state_).rank() == root && std::cmp_not_equal(count, size())) {
      throw Refusal(fmt::format("{} values are scattered to {}, which has {}", count, describe(*state_), size()));
    }
    return root;
  });
  array.runtime->mover.move(whole_on(array, root, whole), array.store, array.size);
  array.is_blank = false;
}

void AnyArray::read_element(const Shape& index, void* value) const {
  const ArrayState& array = open(*this, fmt::format("reads {} of", detail::bracketed(index)), [&] {
    require_element(*state_, index);
    return 0;
  });
  for (std::int64_t word = 0; word < words_of(array); ++word)
    read_word(array, first_word(array, index) + word, static_cast<std::byte*>(value) + (word * size_of(array.type)));
}

void AnyArray::write_element(const Shape& index, const void* value) {
  ArrayState& array = open(*this, fmt::format("writes a value to {} of", detail::bracketed(index)), [&] {
    require_writable(*state_);
    require_element(*state_, index);
    return Digest(std::string_view(static_cast<const char*>(value), detail::bytes_of(element_format()))).value();
  });
  for (std::int64_t word = 0; word < words_of(array); ++word) {
    write_word(array, first_word(array, index) + word,
               static_cast<const std::byte*>(value) + (word * size_of(array.type)));
  }
}

void AnyArray::refuse_callback() const {
  const ArrayState& array = Internals::state(*this);
  throw Error(Error::Kind::bad_input,
              fmt::format("the function for {} must take {} indices", describe(array), array.outer_shape.size()));
}

void redistribute(const AnyArray& from, AnyArray& to) {
  ArrayState& target = Internals::state(to);
  const ArrayState& given = Internals::state(from);
  const ArrayState& source = open(from, "redistributes", [&] {
    const auto refuse = [&](std::string_view cause) {
      throw Refusal(fmt::format("cannot redistribute {} to {}: {}", describe(given), describe(target), cause));
    };
    if (given.runtime != target.runtime) refuse("they belong to different runtimes");
    if (given.outer_shape != target.outer_shape) refuse("their shapes differ");
    if (given.type != target.type || given.shape != target.shape) refuse("their element types differ");
    if (target.is_constant) refuse("the target is constant");
    if (!target.defect.empty()) refuse(target.defect);
    if (&given != &target && detail::shares_memory(given.store.patch, target.store.patch))
      refuse("they overlap in memory");
    return target.number;
  });
  if (&source == &target) return;
  if (!target.store.ownership) {
    // The target's ownership is free, so everything can stay put.
    const detail::OwnershipPtr& ownership = source.store.ownership;
    relocate(target, is_balanced(*ownership) ? ownership : even_ownership(target));
  }
  target.runtime->mover.move(source.store, target.store, target.size);
  target.is_blank = false;
}

}  // namespace loopcast
