#pragma once

// Writes the kernels of opaque regions. Its parts are in opaque_text.cpp and opaque_accesses.cpp.

#include "mapper/region/opaque_text.hpp"
#include "mapper/region/printer.hpp"
#include "support/mark.hpp"

namespace loopcast::control {

class OpaquePrinter : public Printer {
 public:
  OpaquePrinter(const Residual& residual, const KernelForm& form, std::vector<Check>& checks)
      : Printer(residual, "v_"), form_(form), checks_(checks) {}

  std::string run();

 private:
  using Role = KernelForm::Role;

  std::size_t check(Check added);
  std::string divisor(const Expr& expr) override;
  std::string function(const Expr& call) override;
  std::string block(const Steps& steps);
  std::string statement(const Step& step);
  std::string complex_call(const Step& step);
  std::string cell_assignment(const Step& step);
  std::string start_of_stretch(const Step& loop);
  std::string loop(const Step& step);
  std::string inspected_loop(const Step& step, const std::string& header);
  [[nodiscard]] std::string label(int id) const;
  [[nodiscard]] bool is_given(int carried) const;

  // opaque_accesses.cpp
  [[nodiscard]] Share::Kind kind_of(int array) const;
  [[nodiscard]] bool has_marks(int array) const;
  std::string array_head(int id);
  std::string array_tail(int id);
  std::string declaration(int id);
  std::string element(int id) override;
  /// Counted from the first index of the part.
  std::string subscript(int element, int dimension);
  std::string offset(int element);
  std::string address(int element, Mark mark);
  std::string element_assignment(const Step& step);
  std::string deferred(const Step& step, std::size_t target, const std::string& position);
  std::string note(const Step& step);
  std::string test_of_ends(const Step& loop, bool is_dealt);

  const KernelForm& form_;
  std::vector<Check>& checks_;
  std::set<std::string> prototypes_;
  SourcePlace place_;
  int depth_ = 0;                         ///< in loops
  std::set<std::pair<int, int>> proven_;  ///< subscripts that need no test, by element and dimension
  std::set<int> doubled_labels_;
  const Expr* updated_ = nullptr;  ///< the element that `target` points to, while its new value is printed
  std::vector<int> open_loops_;    ///< in an inspector, by their numbers
  int loop_count_ = 0;
};

}  // namespace loopcast::control
