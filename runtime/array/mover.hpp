#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <list>
#include <memory>

#include "runtime/array/route.hpp"
#include "runtime/array/store.hpp"
#include "runtime/transport/channel.hpp"

namespace loopcast::detail {

/// Copies arrays between ownerships, through a few small buffers whatever their size.
class Mover {
 public:
  explicit Mover(Channel& channel);

  /// Collective. Copies an array of `size` elements. The stores may have different frames. The route is remembered.
  void move(const Store& from, const Store& to, std::int64_t size);

  /// Collective. Copies what two ownerships of one frame have in common, by a route that will not be used again.
  void move_once(const Store& from, const Store& to);

 private:
  /// A piece on its way. One that lies packed in its patch travels from there, or to there.
  struct Slot {
    Selection piece;
    Requests requests;
    std::byte* buffer = nullptr;
    bool is_busy = false;
    bool is_buffered = false;
  };
  struct KnownRoute {
    std::uint64_t from;
    std::uint64_t to;
    Route route;
  };

  /// A piece is small enough to stay in the cache between its packing and its sending.
  static constexpr std::size_t piece_bytes = std::size_t{256} << 10;
  static constexpr std::size_t slot_count = 4;
  static constexpr std::size_t most_routes = 32;

  const Route& route_between(const Store& from, const Store& to);
  void follow(const Route& route, const Patch& from, const Patch& to);
  void exchange(const Route::Round& round, const Patch& from, const Patch& to);
  void move_across_frames(const Store& from, const Store& to, std::int64_t size);

  Channel& channel_;
  std::unique_ptr<std::byte[]> buffers_;
  std::array<Slot, slot_count> outgoing_;
  std::array<Slot, slot_count> incoming_;
  Selection staying_;
  Patch reversed_from_;
  Patch reversed_to_;
  std::list<KnownRoute> routes_;  ///< the latest first
};

}  // namespace loopcast::detail
