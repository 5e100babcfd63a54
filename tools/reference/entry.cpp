#include "tools/reference/entry.hpp"

#include <pthread.h>
#include <unistd.h>

#include <system_error>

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

void run_on_large_stack(std::function<void()> work) {
  const auto start = [](void* function) -> void* {
    (*static_cast<std::function<void()>*>(function))();
    return nullptr;
  };
  int error = 0;
  constexpr long least = 8 << 20;
  for (long bytes = sysconf(_SC_PHYS_PAGES) / 2 * sysconf(_SC_PAGESIZE); bytes >= least; bytes /= 2) {
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, bytes);
    pthread_t thread{};
    error = pthread_create(&thread, &attributes, start, &work);
    pthread_attr_destroy(&attributes);
    if (error != 0) continue;
    pthread_join(thread, nullptr);
    return;
  }
  throw std::system_error(error, std::generic_category(), "cannot start the reference");
}

}  // namespace loopcast
