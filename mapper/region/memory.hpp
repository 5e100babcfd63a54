#pragma once

// The memory of a routine, as every rank sees it alike.
//
// An object is a variable, an argument or a block from `malloc`. Its bytes lie in a replica on every rank, or in
// distributed planes (see `Record`), or in both. The control level works on replicas of small objects, and on single
// elements of large ones. Regions work on planes.

#include <cstdint>
#include <memory>
#include <optional>
#include <set>
#include <span>
#include <string>
#include <vector>

#include "mapper/frontend/frontend.hpp"
#include "mapper/ir/routine.hpp"

namespace loopcast::control {

/// An object's number in the high bits, and a biased offset in the low ones. So pointers are moved and compared as
/// integers, and mean the same on all ranks. 0 is the null pointer.
using Pointer = std::uint64_t;

constexpr std::int64_t max_object_bytes = std::int64_t{1} << 42;

/// A table of pointers at even distances, as `double **` has.
struct RowTable {
  Pointer first = 0;
  std::int64_t step = 0;
  bool operator==(const RowTable&) const = default;
};

/// Whether it may be an entry of such a table: a pointer, or a `std::vector`. The vectors of a table differ only in
/// their pointers.
bool is_row_entry(const Record& record);

struct Object {
  enum class State : std::uint8_t { blank, replicated, distributed, both };

  std::string name{};
  std::int64_t bytes = 0;
  const Record* record = nullptr;  ///< null until it is first used with a type
  Shape shape{};                   ///< in records, if it was declared with one
  const Node* origin = nullptr;    ///< the declaration or allocation that made it, unless it outlives calls
  bool is_heap = false;
  bool is_constant = false;
  bool starts_as_zeros = false;
  bool is_argument = false;
  std::optional<RowTable> rows{};  ///< it is such a table, made for an argument, and has no bytes

  State state = State::blank;
  std::vector<std::byte> replica{};
  std::shared_ptr<void> planes{};  ///< the `Distributor`'s
  std::int64_t lone_accesses = 0;  ///< to its planes, since a region last used it

  Pointer start = 0;
  Pointer merged_into = 0;  ///< where its bytes are now, if it has become a row of a larger object
  std::int64_t parts = 0;   ///< the rows that were merged into it, and have not been freed
  std::optional<RowTable> found_rows{};
  std::int64_t rows_found_in = -1;  ///< the era of the memory in which those hold

  // In a rehearsal
  bool is_unknown = false;              ///< its values depend on data,
  std::set<std::int64_t> exceptions{};  ///< but for those at these offsets, for which the opposite holds
  std::optional<Shape> reach{};         ///< if its size is open: how far it has been used, by dimension

  void note_reach(std::int64_t offset);
  [[nodiscard]] bool is_small() const { return bytes <= 4096 || (record != nullptr && record->has_pointers()); }
};

/// What memory needs of the ranks. All functions are collective.
class Distributor {
 public:
  virtual ~Distributor() = default;
  /// Gives the replica its size, and copies any planes into it.
  virtual void gather(Object& object) = 0;
  /// Copies the replica into the planes.
  virtual void scatter(Object& object) = 0;
  /// `index` counts the numbers of the plane.
  virtual Scalar read(Object& object, Type type, std::int64_t index) = 0;
  virtual void write(Object& object, Type type, std::int64_t index, const Scalar& value) = 0;
  /// The object's life ends.
  virtual void release(Object& object) = 0;
};

/// An access that C leaves undefined. The interpreter adds the place.
struct BadAccess {
  std::string cause;
};

class Memory {
 public:
  struct Location {
    Object* object = nullptr;  ///< null for a null or stale pointer
    std::int64_t offset = 0;
  };

  /// A rehearsal has no data. It follows the control flow as far as the scalar arguments decide it.
  Memory(Distributor& distributor, bool is_rehearsal) : distributor_(distributor), is_rehearsal_(is_rehearsal) {}

  Object& create(Object object);
  void destroy(Object& object);
  /// As `free` does.
  void release(Pointer pointer);
  /// Destroys all the objects that pass the test.
  void sweep(bool (*is_dead)(const Object&));
  [[nodiscard]] Location locate(Pointer pointer) const;

  Scalar load(Pointer pointer, Type type, bool is_pointer);
  void store(Pointer pointer, Type type, bool is_pointer, const Scalar& value);
  /// The replica's bytes there, which it makes current. In a rehearsal, null for a large object.
  std::byte* bytes_at(Pointer pointer, std::int64_t count, bool will_write);
  void copy(Pointer to, Pointer from, std::int64_t count);

  /// Makes the planes current, before a region uses them.
  void publish(Object& object, bool will_write);
  /// The pointers in an object, if they lie at even distances in one other. Rows that were allocated one by one are
  /// merged into one object for that.
  std::optional<RowTable> rows_in(Object& table);

  [[nodiscard]] bool is_rehearsal() const { return is_rehearsal_; }
  /// In a rehearsal, a load of an unknown value sets it, and a store makes its target unknown while it is set.
  bool is_guessing = false;
  /// While it is set, nothing is asked of the ranks.
  bool keeps_replicas = false;

 private:
  [[nodiscard]] Location checked(Pointer pointer, std::int64_t count, bool will_write) const;
  bool is_far(const Location& at, Type type, bool is_pointer);
  void replicate(Object& object);
  /// The object that the pointer was made for, even if that has been merged into another.
  [[nodiscard]] Object* origin_of(Pointer pointer) const;

  // memory_rows.cpp
  void leave_whole(Object& part);
  std::optional<RowTable> merge_rows(const std::string& name, std::span<const Pointer> rows);
  std::optional<RowTable> find_rows(const Object& table);

  Distributor& distributor_;
  bool is_rehearsal_;
  std::vector<std::unique_ptr<Object>> objects_ = std::vector<std::unique_ptr<Object>>(1);
  std::vector<std::size_t> unused_;
  std::int64_t era_ = 0;  ///< it ends whenever a block is freed or merged
};

}  // namespace loopcast::control
