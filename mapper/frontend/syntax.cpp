#include "mapper/frontend/syntax.hpp"

#include "mapper/support/refusal.hpp"

namespace loopcast::frontend {

std::string refusal_text(const SourcePlace& place, const std::string& cause, const std::string& remedy) {
  const std::string position =
      place.line > 0 ? ":" + std::to_string(place.line) + ":" + std::to_string(place.column) : "";
  return place.file + position + ": error: " + cause + "\n  " + remedy;
}

void refuse(const SourcePlace& place, const std::string& cause, const std::string& remedy) {
  throw Refusal(refusal_text(place, cause, remedy));
}

}  // namespace loopcast::frontend
