#pragma once

// What holds of a routine in all its runs.

#include <map>
#include <optional>
#include <set>
#include <vector>

#include "mapper/ir/routine.hpp"

namespace loopcast::control {

class Facts {
 public:
  explicit Facts(const Routine& routine);

  /// Whether the value that a loop leaves in a variable may be read.
  [[nodiscard]] bool is_live_after(int loop, int variable) const;
  /// Whether it is an integer that only takes constants of the source, like the `axis` of `sweep(u, 0); sweep(u, 1);`.
  /// A region is specialised on such a value.
  [[nodiscard]] bool is_enumerated(int variable) const { return is_enumerated_[variable]; }
  /// Whether it is a global that nothing can write, once the caller has set it.
  [[nodiscard]] bool is_table(int variable) const { return is_table_[variable]; }
  /// Whether an integer that it reads from an array may decide a subscript, or the end of a loop.
  [[nodiscard]] bool has_indices() const { return has_indices_; }
  /// The value of a function that only tests and returns.
  [[nodiscard]] const std::optional<Node>& expression_of(int function) const { return expressions_[function]; }

 private:
  using Live = std::set<int>;
  void find_escapes(const Node& node, bool is_accessed);
  void find_enumerated(const Routine& routine);
  void find_tables(const Routine& routine);
  void find_indices(const Routine& routine);
  void live_before(const Node& node, Live& live);

  std::vector<bool> is_plain_;  ///< a local that is only loaded and stored, by its name
  std::vector<bool> is_scalar_;
  std::vector<bool> is_enumerated_;
  std::vector<bool> is_table_;
  std::vector<std::optional<Node>> expressions_;
  std::vector<Live> after_loops_;
  std::map<int, Live> at_labels_;
  bool has_grown_ = false;
  bool has_indices_ = false;
};

/// Whether the label stands within the node.
bool holds_label(const Node& node, int label);

}  // namespace loopcast::control
