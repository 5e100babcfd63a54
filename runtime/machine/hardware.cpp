#include "runtime/machine/hardware.hpp"

#include <hwloc.h>
#include <omp.h>
#include <unistd.h>

#include <bit>
#include <memory>
#include <new>
#include <vector>

namespace loopcast {
namespace {

using Bitmap = std::unique_ptr<hwloc_bitmap_s, void (*)(hwloc_bitmap_t)>;

Bitmap empty_bitmap() {
  Bitmap bitmap(hwloc_bitmap_alloc(), hwloc_bitmap_free);
  if (!bitmap) throw std::bad_alloc();
  return bitmap;
}

/// Null if hwloc finds none. It is loaded once, as that takes long on a large host.
hwloc_topology_t host_topology() {
  static hwloc_topology* const loaded = []() -> hwloc_topology_t {
    hwloc_topology_t topology = nullptr;
    if (hwloc_topology_init(&topology) != 0) return nullptr;
    // With the disallowed cores left in, ranks in different cpusets number the cores alike.
    hwloc_topology_set_flags(topology,
                             HWLOC_TOPOLOGY_FLAG_INCLUDE_DISALLOWED | HWLOC_TOPOLOGY_FLAG_DONT_CHANGE_BINDING);
    hwloc_topology_set_all_types_filter(topology, HWLOC_TYPE_FILTER_KEEP_NONE);
    hwloc_topology_set_type_filter(topology, HWLOC_OBJ_CORE, HWLOC_TYPE_FILTER_KEEP_ALL);
    if (hwloc_topology_load(topology) == 0) return topology;
    hwloc_topology_destroy(topology);
    return nullptr;
  }();
  return loaded;
}

/// The objects of one type that have a hardware thread in the set.
ProcessorSet objects_in(hwloc_topology_t topology, hwloc_obj_type_t type, hwloc_const_cpuset_t threads) {
  ProcessorSet set{};
  const int depth = hwloc_get_type_or_below_depth(topology, type);
  for (hwloc_obj_t object = nullptr;
       (object = hwloc_get_next_obj_covering_cpuset_by_depth(topology, threads, depth, object)) != nullptr;)
    set[object->logical_index / 64 % set.size()] |= std::uint64_t{1} << (object->logical_index % 64);
  return set;
}

/// Where OpenMP binds threads, it has bound the calling one to its first place, and would put the others on the rest.
void add_places(hwloc_bitmap_t threads) {
  constexpr int beside_the_first = 2;  // omp_proc_bind_primary, whose name differs between versions
  if (omp_get_proc_bind() == omp_proc_bind_false || static_cast<int>(omp_get_proc_bind()) == beside_the_first) return;
  for (int place = 0; place < omp_get_num_places(); ++place) {
    std::vector<int> numbers(omp_get_place_num_procs(place));
    omp_get_place_proc_ids(place, numbers.data());
    for (const int number : numbers) hwloc_bitmap_set(threads, number);
  }
}

}  // namespace

std::int64_t count_of(const ProcessorSet& set) {
  std::int64_t count = 0;
  for (const std::uint64_t word : set) count += std::popcount(word);
  return count;
}

Hardware find_hardware() {
  Hardware found{.memory_bytes = sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE)};
  hwloc_topology_t topology = host_topology();
  const Bitmap threads = empty_bitmap();
  if (topology == nullptr || hwloc_get_cpubind(topology, threads.get(), HWLOC_CPUBIND_THREAD) != 0) return found;
  const hwloc_const_cpuset_t allowed = hwloc_topology_get_allowed_cpuset(topology);
  found.host_cores = count_of(objects_in(topology, HWLOC_OBJ_CORE, allowed));
  found.host_threads = hwloc_bitmap_weight(allowed);
  found.home = objects_in(topology, HWLOC_OBJ_PU, threads.get());
  add_places(threads.get());
  found.cores = objects_in(topology, HWLOC_OBJ_CORE, threads.get());
  const Bitmap launchers = empty_bitmap();
  hwloc_get_proc_cpubind(topology, getppid(), launchers.get(), HWLOC_CPUBIND_THREAD);
  hwloc_bitmap_and(launchers.get(), launchers.get(), allowed);
  hwloc_bitmap_or(threads.get(), threads.get(), launchers.get());
  found.job_cores = count_of(objects_in(topology, HWLOC_OBJ_CORE, threads.get()));
  return found;
}

}  // namespace loopcast
