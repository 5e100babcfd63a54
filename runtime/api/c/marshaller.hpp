#pragma once

// From the arguments of the C interface to those of the C++ one.

#include <list>
#include <map>
#include <string>
#include <vector>

#include "loopcast/loopcast.h"
#include "loopcast/loopcast.hpp"
#include "runtime/api/c/replicas.hpp"

namespace loopcast::detail {

/// It serves one nest.
class Marshaller {
 public:
  Marshaller(const Runtime& runtime, Nest nest) : runtime_(runtime), nest_(std::move(nest)), replicas_(runtime) {}

  /// Collective. A call, or only its preparation.
  void perform(int count, const loopcast_argument* given, bool runs);
  void bind(const std::string& name, const loopcast_argument& value);

 private:
  Argument argument_from(const loopcast_argument& given, const std::string& name, bool is_global);
  Argument argument_from(const loopcast_memory& memory, const std::string& name, bool is_global);

  Runtime runtime_;
  Nest nest_;
  Replicas replicas_;
  std::map<std::string, loopcast_memory> globals_;  ///< those that get a view in each call
  // Of the call in progress
  std::vector<Argument> arguments_;
  std::list<Members> structs_;
};

}  // namespace loopcast::detail
