#pragma once

// Runs the regions that are not affine: it brings each rank its parts of the arrays, calls the kernel, and joins the
// results.

#include <map>

#include "runtime/api/routine/planes.hpp"
#include "runtime/api/routine/stretches.hpp"

namespace loopcast::detail {

class OpaqueRunner {
 public:
  OpaqueRunner(RuntimeState& runtime, PlaneKeeper& keeper) : runtime_(runtime), keeper_(keeper) {}

  /// Collective. In a rehearsal it only compiles the kernel and lays the arrays out.
  void run(const control::OpaqueCall& call, std::span<Scalar> results);

  double compile_seconds = 0;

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
  };
  struct Use {
    Plane* plane = nullptr;
    const Ownership* parts = nullptr;
    Way way = Way::in_place;

    [[nodiscard]] const Patch& patch() const { return (way == Way::copied ? plane->copy : plane->array->store).patch; }
  };

  control::OpaqueFunction compiled(const control::OpaqueCall& call);
  Arrangement& arrangement_for(const control::OpaqueCall& call);
  Way way_of(Arrangement& arrangement, const control::OpaqueCall::Array& array, std::size_t id);
  void lay_out(Arrangement& arrangement, const control::OpaqueCall::Array& array, std::size_t id);
  void fetch(const control::OpaqueCall::Array& array, const Stretches::Need& need, Use& use);
  void save_parts(const control::OpaqueCall& call);
  void join(const control::OpaqueCall& call, std::span<Scalar> results);
  void add_up(Type type, const Buffer& own);
  void give_back(const control::OpaqueCall::Array& array, const Use& use, int last_rank);

  RuntimeState& runtime_;
  PlaneKeeper& keeper_;
  std::map<std::uint64_t, Arrangement> arrangements_;
  std::vector<Use> uses_;  ///< by array of the call in progress
  std::vector<control::Part> parts_;
  std::string call_name_;
  std::vector<Buffer> saved_;
  std::vector<std::int64_t> saved_bytes_;  ///< that each of those has room for, on the fullest rank
};

}  // namespace loopcast::detail
