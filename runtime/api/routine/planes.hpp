#pragma once

// The distributed storage of a routine's objects. Each plane is an array like any `Array`, so a region takes it as a
// nest would, and it stays where the last region has left it.

#include <list>
#include <map>

#include "mapper/control/ranks.hpp"
#include "runtime/api/routine/backup.hpp"

namespace loopcast::detail {

struct Plane {
  ArrayState* array = nullptr;  ///< the caller's, or `own`
  ArrayState own{};
  /// That opaque regions read or write in its place. The first is in use; the others are of a few rows each.
  struct Copy {
    Store store{};
    std::int64_t version = 0;  ///< of the values that it has
    std::int64_t size = 0;     ///< in elements, on all ranks
  };
  std::list<Copy> copies{};
  Store first{};             ///< in a rehearsal, the ownership and the margins of its first use
  std::int64_t version = 0;  ///< it changes whenever the values may have, and no other plane has had it
  bool is_dirty = false;     ///< its memory may hold anything
};

/// Those of one object.
struct Planes {
  const Record* record = nullptr;
  Shape shape{};  ///< in records
  /// The caller's array. It is its own plane if the record is uniform. Otherwise it is split for the first region.
  ArrayState* given = nullptr;
  std::map<Type, Plane> by_type{};
  bool is_written = false;
};

/// Lets a caller's array have the type and the shape of an operand, for as long as it lives.
class Disguise {
 public:
  Disguise(ArrayState& array, const control::Operand& operand);
  ~Disguise();
  Disguise(const Disguise&) = delete;
  Disguise& operator=(const Disguise&) = delete;

 private:
  void swap();

  ArrayState& array_;
  Type type_;
  Shape shape_;
  Box box_;
  std::optional<Store> transposed_;
};

/// All functions but `release` are collective.
class PlaneKeeper {
 public:
  explicit PlaneKeeper(std::shared_ptr<RuntimeState> runtime) : runtime_(std::move(runtime)) {}

  Plane& plane_of(control::Object& object, Type type);
  /// The same, for a region that is about to use it.
  Plane& use(const control::Operand& operand);
  /// Gives it a store, if it has none.
  static ArrayState& stored(Plane& plane);

  void gather(control::Object& object);
  void scatter(control::Object& object);
  void release(control::Object& object);
  /// Brings the caller's array up to date, at the end of a call.
  void hand_back(Planes& planes);

  /// In a rehearsal, after a region. The caller will fill what it has passed, so no later region moves that for free.
  static void note_rehearsed(Plane& plane, const control::Operand& operand);
  /// After a rehearsal: an argument without values goes back to the layout in which it was first used.
  static void rewind(Planes& planes);

  /// While it is set, arrays are laid out, but no values are written.
  bool is_rehearsal = false;
  Backup backup;  ///< of the caller's arrays

 private:
  /// The planes of a dead object. The next object of its kind takes their layouts and their pages.
  struct Spare {
    const control::Node* origin = nullptr;
    std::int64_t bytes = 0;
    std::shared_ptr<Planes> planes;
  };

  Planes& planes_of(control::Object& object);
  std::shared_ptr<Planes> take_spare(const control::Object& object);
  Plane& add_plane(Planes& planes, Type type);
  /// Dense slabs of whole records, with so many numbers for each.
  Store slabs_of(const Planes& planes, std::int64_t count, std::size_t size);
  void split(Planes& planes);
  Store whole(const ArrayState& array, std::byte* data) const;

  std::shared_ptr<RuntimeState> runtime_;
  std::list<Spare> spares_;  ///< the latest first
  std::int64_t versions_ = 0;
  std::int64_t live_bytes_ = 0;
  std::int64_t spare_bytes_ = 0;
  std::int64_t most_live_bytes_ = 0;
};

}  // namespace loopcast::detail
