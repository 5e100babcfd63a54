#pragma once

// Finds the few lines of a generated nest that make it fail.

#include <functional>
#include <string>

#include "support/refusal.hpp"

namespace loopcast::testing {

/// Deletes lines and blocks for as long as `still_fails` holds. It must be false for a text that does not compile.
inline std::string reduced(std::string text, const std::function<bool(const std::string&)>& still_fails) {
  for (std::size_t length = 0; length != text.size();) {
    length = text.size();
    for (std::size_t start = text.find('\n') + 1; start < text.size();) {
      const std::size_t next = text.find('\n', start) + 1;
      std::size_t end = next;
      for (int open = text[next - 2] == '{' ? 1 : 0; open > 0 && end < text.size(); ++end) {
        open += text[end] == '{' ? 1 : text[end] == '}' ? -1 : 0;
      }
      if (end > next) end = text.find('\n', end - 1) + 1;
      const std::string shorter = text.substr(0, start) + text.substr(end);
      if (still_fails(shorter)) {
        text = shorter;
      } else {
        start = next;
      }
    }
  }
  return text;
}

/// The problem that `check` finds in a nest, then the reduced nest; empty if there is no problem.
inline std::string reduced_failure(const std::string& text,
                                   const std::function<std::string(const std::string&)>& check) {
  std::string last;
  const auto fails = [&](const std::string& candidate) {
    std::string problem;
    try {
      problem = check(candidate);
    } catch (const Refusal& refusal) {
      if (candidate == text) problem = refusal.what();
    } catch (const std::exception& error) {
      problem = error.what();
    }
    if (!problem.empty()) last = problem;
    return !problem.empty();
  };
  if (!fails(text)) return "";
  const std::string shortest = reduced(text, fails);
  return last + "\n" + shortest;
}

}  // namespace loopcast::testing
