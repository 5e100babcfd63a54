#pragma once

#include <fmt/format.h>
#include <fmt/ranges.h>
#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include "mapper/ir/affine.hpp"
#include "tests/support/nests.hpp"

namespace loopcast::testing {

/// A nest as the front end reads it, with its parts found by name.
class ReadNest {
 public:
  explicit ReadNest(const std::string& text) : owner_(TestNest(text).parsed.general_program()), program(*owner_) {}

  [[nodiscard]] int variable(const std::string& name) const {
    return static_cast<int>(std::ranges::find(program.variables, name, &Variable::name) - program.variables.begin());
  }

  /// The access of a statement with this text, such as "u[i - 1]".
  [[nodiscard]] AccessId access(int statement, const std::string& text, bool is_write = false) const {
    const SubscriptTable subscripts(program);
    for (const AccessId id : accesses_of(program, statement)) {
      std::string written = program.variables[access_of(program, id).variable].name;
      for (const std::optional<Affine>& subscript : subscripts[id]) written += "[" + show(statement, *subscript) + "]";
      if (written == text && access_of(program, id).is_write == is_write) return id;
    }
    throw std::runtime_error("no access " + text);
  }

  /// A function of a statement's counters.
  [[nodiscard]] std::string show(int statement, const Affine& function) const {
    std::vector<std::string> counters;
    for (const Loop& loop : program.statements[statement].loops) counters.push_back(loop.counter);
    return to_text(function, counters, program.sizes);
  }

  /// A function of an array's indices, which are called r and c.
  [[nodiscard]] std::string show(const Affine& function) const {
    std::vector<std::string> indices{"r", "c"};
    indices.resize(function.linear.size());
    return to_text(function, indices, program.sizes);
  }

 private:
  std::shared_ptr<const Program> owner_;

 public:
  const Program& program;
};

}  // namespace loopcast::testing
