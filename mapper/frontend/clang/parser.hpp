#pragma once

// Runs Clang's parser in this process, on files in memory, with its messages kept from the terminal.

#include <clang/Basic/SourceLocation.h>

#include <functional>
#include <map>
#include <string>
#include <tuple>
#include <vector>

#include "mapper/frontend/clang/invocation.hpp"
#include "mapper/frontend/syntax.hpp"

namespace clang {
class ASTContext;
class IdentifierInfo;
}  // namespace clang

namespace loopcast {

/// Outside the system's headers: the file and line of each #if (true), and of each end of skipped text (false).
using Branches = std::vector<std::tuple<std::string, int, bool>>;

/// An error in C++ after which Clang has gone on.
struct Fault {
  clang::SourceLocation location;
  SourcePlace place;
  std::string cause;
};

/// Where each identifier occurs.
using Names = std::multimap<const clang::IdentifierInfo*, clang::SourceLocation>;

struct Parse {
  clang::ASTContext& context;
  bool is_valid;  ///< but for the faults
  const Branches& branches;
  const std::vector<Fault>& faults;
  const Names& names;  ///< of C++ alone
};

using Use = std::function<void(const Parse&)>;

/// Parses, calls `use` while the tree lives, and returns the first error that is no `Fault`, or nothing. It runs on a
/// stack with room for the longest statement, whatever the caller's has.
std::string run_clang(const Invocation& invocation, bool with_disk, const Use& use);

}  // namespace loopcast
