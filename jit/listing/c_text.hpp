#pragma once

// A program's statements, and loops over them, written back as C. The bounds may use min, max and floord.

#include <string>
#include <vector>

#include "mapper/frontend/frontend.hpp"
#include "mapper/ir/program.hpp"

namespace loopcast {

/// Lines of C, indented by their braces.
class CodeText {
 public:
  void line(const std::string& text) { text_ += indent_ + text + '\n'; }
  void open(const std::string& head) {
    line(head.empty() ? "{" : head + " {");
    indent_ += "  ";
  }
  void close() {
    indent_.resize(indent_.size() - 2);
    line("}");
  }
  [[nodiscard]] const std::string& text() const { return text_; }

 private:
  std::string text_;
  std::string indent_;
};

/// Adds the loops that run a schedule at the parameters of `context`. A loop is named after the counter that it runs.
void add_loops(CodeText& code, const Program& program, const std::vector<Parameter>& signature,
               const isl::schedule& schedule, const isl::set& context);

}  // namespace loopcast
