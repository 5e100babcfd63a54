#pragma once

// Brings each rank its parts of the arrays of an opaque region, and takes back what it has written.

#include <map>

#include "runtime/api/routine/planes.hpp"
#include "runtime/api/routine/stretches.hpp"

namespace loopcast::detail {

control::Part part_of(const Patch& patch, const std::optional<Region>& region);

/// Its functions are collective, and refer to the call that was last begun.
class PartKeeper {
 public:
  PartKeeper(RuntimeState& runtime, PlaneKeeper& keeper) : runtime_(runtime), keeper_(keeper) {}

  void begin(const control::OpaqueCall& call);
  /// Deals the iterations out, and moves the arrays that are better off elsewhere.
  void lay_out(const Hints& hints);
  /// The same as the caller has decided.
  void lay_out(const Stretches& stretches);
  /// Fills the copies and the ghosts of slabs, and sets `parts`.
  void fetch();
  /// Keeps what the run may write in place, for `undo`.
  void save();
  void undo();
  void give_back();

  /// Calls `visit(array, id)` for those that lie outside the kernel.
  template <class Visit>
  void for_each_array(const Visit& visit) const {
    for (std::size_t id = 0; id < uses_.size(); ++id) {
      if (uses_[id].plane != nullptr) visit(call_->arrays[id], id);
    }
  }
  [[nodiscard]] const Stretches& stretches() const { return arrangement_->stretches; }
  [[nodiscard]] const Plane& plane(std::size_t id) const { return *uses_[id].plane; }
  /// That the kernel works on: the array's own, or a copy.
  [[nodiscard]] const Store& store(std::size_t id) const;
  [[nodiscard]] bool may_move(std::size_t id) const { return !plane(id).array->keeps_layout; }

  std::vector<control::Part> parts;

 private:
  enum class Way : std::uint8_t {
    in_place,
    with_ghosts,  ///< in place, once its margins are filled
    copied,
  };
  /// What a call does with arrays in certain layouts.
  struct Arrangement {
    Stretches stretches;
    std::map<std::pair<std::size_t, std::uint64_t>, Way> ways{};  ///< by array, and a digest of its store
    std::vector<std::int64_t> largest_parts{};                    ///< by array, in elements
    std::vector<std::int64_t> touched{};                          ///< the same, of all ranks
  };
  struct Use {
    Plane* plane = nullptr;
    const Ownership* parts = nullptr;
    Way way = Way::in_place;
  };

  static Arrangement arranged(Stretches stretches);
  Way way_of(const control::OpaqueCall::Array& array, std::size_t id);
  void lay_out(const control::OpaqueCall::Array& array, std::size_t id);
  void choose_copy(Plane& plane, const OwnershipPtr& wanted, std::int64_t size);
  void fetch(const control::OpaqueCall::Array& array, std::size_t id);
  void give_back(const control::OpaqueCall::Array& array, const Use& use);

  RuntimeState& runtime_;
  PlaneKeeper& keeper_;
  std::map<std::uint64_t, Arrangement> arrangements_;
  Arrangement given_;
  const control::OpaqueCall* call_ = nullptr;
  Arrangement* arrangement_ = nullptr;
  std::vector<Use> uses_;  ///< by array
  std::vector<Buffer> saved_;
  std::vector<std::int64_t> saved_bytes_;  ///< that each of those has room for, on the fullest rank
};

}  // namespace loopcast::detail
