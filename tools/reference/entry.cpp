#include "tools/reference/entry.hpp"

#include <unistd.h>

#include "support/room.hpp"

namespace loopcast {

std::string entry_text(const ParsedNest& nest) {
  std::string list;
  for (std::size_t position = 0; position < nest.parameters().size(); ++position) {
    const Parameter& parameter = nest.parameters()[position];
    list += position == 0 ? "" : ", ";
    list += (parameter.rank > 0 ? "__arrays[" : "__scalars[") + std::to_string(position) + "]";
    if (parameter.rank == 0) list += is_floating(parameter.type) ? ".__real_value" : ".__integer_value";
  }
  return std::string("\n\nstruct __loopcast_scalar { __INT64_TYPE__ __integer_value; double __real_value; };\nvoid ") +
         entry_name + "(const struct __loopcast_scalar* __scalars, void* const* __arrays) { (" + nest.name() + ")(" +
         list + "); }\n";
}

std::vector<void*> addresses_of(Arrays& arrays) {
  std::vector<void*> addresses;
  for (std::vector<std::byte>& array : arrays) addresses.push_back(array.data());
  return addresses;
}

void run_on_large_stack(const std::function<void()>& work) {
  static thread_local bool is_on_one = false;
  if (is_on_one) return work();
  constexpr std::size_t least = 8 << 20;
  run_on_stack(least, sysconf(_SC_PHYS_PAGES) / 2 * sysconf(_SC_PAGESIZE), [&](std::size_t) {
    is_on_one = true;
    work();
  });
}

}  // namespace loopcast
