#pragma once

// Writes the kernels of opaque regions. Its parts are in opaque_text.cpp, opaque_accesses.cpp and opaque_loops.cpp.

#include "mapper/region/inductions.hpp"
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
  /// One dimension of a part, as C.
  struct Side {
    std::string first;
    std::string count;
    std::string stride;
  };

  std::size_t check(Check added);
  std::string divisor(const Expr& expr) override;
  std::string function(const Expr& call) override;
  std::string block(const Steps& steps);
  std::string statement(const Step& step);
  std::string complex_call(const Step& step);
  std::string cell_assignment(const Step& step);
  std::string fast_rows_function(const std::string& signature, const std::string& head, const std::string& arrays);
  std::string start_of_stretch(const Step& loop);
  [[nodiscard]] std::string label(int id) const;
  [[nodiscard]] bool is_given(int carried) const;

  // opaque_accesses.cpp
  [[nodiscard]] Share::Kind kind_of(int array) const;
  [[nodiscard]] bool starts_at_zero(int array, int dimension) const;
  [[nodiscard]] bool has_marks(int array) const;
  Side side_of(int array, int dimension);
  std::string origin(int array);
  std::string array_head(int id);
  std::string array_tail(int id);
  std::string declaration(int id);
  std::string element(int id) override;
  std::string subscript(int element, int dimension);
  std::string offset(int element);
  std::string address(int element, Mark mark);
  std::string element_assignment(const Step& step);
  std::string deferred(const Step& step, std::size_t target, const std::string& position);
  std::string note(const Step& step);
  std::string predicated_store(const Step& step);

  // opaque_loops.cpp
  std::string loop(const Step& step);
  std::string increments(const Step& loop);
  std::string version(const Step& loop, const std::string& count, const std::string& start);
  std::string inspected_loop(const Step& step, bool is_dealt);
  std::string test_of_ends(const Step& loop, const Inductions& found, const std::string& turns);
  [[nodiscard]] bool is_proven(int element) const;
  std::string fast_versions(const Step& loop, const Inductions& found, const std::string& turns, bool is_dealt);
  [[nodiscard]] bool may_retreat(const Step& loop) const;
  std::string prefetches(const Step& loop);
  [[nodiscard]] std::set<int> speculated_arrays(const Step& loop) const;
  std::string speculation(const Step& loop, const std::set<int>& arrays, const std::string& turns);
  [[nodiscard]] bool is_worth_predicating(const Step& branch) const;
  std::string predicated(const Step& branch);

  const KernelForm& form_;
  std::vector<Check>& checks_;
  std::set<std::string> prototypes_;
  SourcePlace place_;
  int depth_ = 0;                         ///< in loops
  std::set<std::pair<int, int>> proven_;  ///< subscripts that need no test, by element and dimension
  std::map<int, int> label_versions_;
  int versions_ = 0;
  // Of the innermost loop at hand
  bool may_reorder_ = false;
  std::set<int> sums_;  ///< floating cells to which it only adds one term, and may do so in any order
  bool is_speculating_ = false;
  /// The label at which it leaves an iteration that needs a ghost slot to the careful version.
  std::string retreat_;
  std::string fast_rows_;          ///< a version of the dealt loop that gets a function of its own
  const Expr* updated_ = nullptr;  ///< the element that `target` points to, while its new value is printed
  std::vector<int> open_loops_;    ///< in an inspector, by their numbers
  int loop_count_ = 0;
};

}  // namespace loopcast::control
