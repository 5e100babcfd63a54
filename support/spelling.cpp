#include "support/spelling.hpp"

#include <llvm/ADT/StringRef.h>

namespace loopcast {

std::string suggestion(const std::string& misspelt, const std::vector<std::string>& known) {
  std::string nearest;
  std::size_t limit = (misspelt.size() + 2) / 2;  // a name is near if it takes fewer edits than this
  for (const std::string& name : known) {
    const std::size_t edits = llvm::StringRef(misspelt).edit_distance_insensitive(name);
    if (edits >= limit) continue;
    limit = edits;
    nearest = name;
  }
  return nearest.empty() ? "" : "; did you mean '" + nearest + "'?";
}

}  // namespace loopcast
