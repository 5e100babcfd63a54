#pragma once

#include <functional>
#include <map>
#include <optional>
#include <set>
#include <vector>

#include "mapper/frontend/outline.hpp"

namespace loopcast::frontend {

/// Makes an outline by running the syntax tree symbolically: each statement once, with the values of scalars known
/// as expressions in the counters and arguments for as long as they can be.
class Outliner {
 public:
  explicit Outliner(const Syntax& syntax);
  /// Every assignment is still there, needed or not.
  Outline run();

 private:
  using Known = std::map<int, Expr>;
  using Statements = std::vector<const Node*>;

  /// What `return` and assignments may do in the function that is being inlined.
  struct Frame {
    int result = -1;         ///< the variable that receives the returned value
    int first_variable = 0;  ///< a helper may not write those before it
    int open_loops = 0;
  };

  /// `variable += step`, in the increment of a loop.
  struct Induction {
    int variable = -1;
    Expr step{};
  };

  // outliner_statements.cpp. A statement gives the condition under which control goes on to the next.
  Expr statement(const Node& node);
  Expr sequence(const std::vector<Node>& nodes, std::size_t first);
  Expr branch(const Expr& condition, const SourcePlace& place, const std::function<Expr()>& then,
              const std::function<Expr()>& otherwise);
  Expr stable(const Expr& condition, const SourcePlace& place);
  bool is_lone_assignment(const Node& node);
  bool assign_under_data(const Node& node, const Expr& condition);
  void declare(const Node& node);
  void initialise_array(int variable, const Node& list);
  Expr listed_element(const Node& list, const std::vector<Expr>& subscripts, std::size_t dimension, Type type);
  void loop(const Node& node);
  void find_inductions(const Node& increment, std::vector<Induction>& inductions);
  void forget_assigned(const Node& node);
  std::vector<Construct> collect(const std::function<void()>& emit);
  Known copy_of_known(const SourcePlace& place);

  // outliner_expressions.cpp
  Expr value(const Node& node);
  Expr operation(const Node& node);
  Reference location(const Node& node);
  Expr read(const Reference& reference);
  Expr assignment(const Node& node);
  Expr assigned_value(const Node& node, const Reference& target);
  int writable(const Reference& target);
  void store(const Reference& target, Expr value, Construct::Kind kind);
  Expr held(Expr value, const std::string& name, const SourcePlace& place);
  int add_variable(const std::string& name, Type type, const SourcePlace& place);
  int add_variable(int declaration);
  [[nodiscard]] Reference whole(int variable, const SourcePlace& place) const;
  [[nodiscard]] Type type_of(int variable) const { return outline_.variables[variable].variable.type; }
  static bool is_worth_knowing(const Expr& value);

  // outliner_inductions.cpp
  Known closed_forms(const Node& body, int loop, const Known& before);
  std::optional<bool> is_read_first(const Node& node, int variable) const;
  Known after_an_iteration(const Node& body, const Known& at_start);
  [[nodiscard]] Expr after_loop(const Expr& value, int loop) const;
  [[nodiscard]] Expr turns_of(int loop) const;

  // outliner_picks.cpp
  [[nodiscard]] Expr with_picks(const Expr& integer) const;
  [[nodiscard]] bool is_held(const Expr& expr) const;
  Expr with_held_tests(const Expr& pick, const Expr& path, const SourcePlace& place);
  Reference with_held_tests(Reference reference);
  /// A test on data, and the references that the subscripts name if it holds and if not.
  struct Cases {
    Expr test;
    Reference then;
    Reference otherwise;
  };
  static std::optional<Cases> cases_of(const Reference& reference);
  static bool is_pick(const Expr& integer);

  // outliner_helpers.cpp
  Expr call(const Node& node);
  Expr classified(const Node& node);
  Expr returned_value(Statements rest, Type type);
  Expr bound(int variable, Expr value, const std::function<Expr()>& scope);
  bool is_expression(int function);
  bool is_expression_body(const Node& node);
  bool has_effects(const Node& node);

  const Syntax& syntax_;
  Outline outline_;
  std::vector<Construct> steps_;             ///< of the innermost open loop or condition
  std::map<int, Reference> locations_;       ///< by declaration
  Known known_;                              ///< by variable; a pick has held tests, and serves only subscripts
  std::set<int> held_;                       ///< the temporaries that are assigned in one place
  std::vector<Known>* continues_ = nullptr;  ///< if set, it gets what is known at each `continue` of the open loop
  int unknowns_ = 0;
  std::map<int, const Node*> tables_;  ///< the initialisers of small constant arrays of integers, by variable
  std::set<int> counters_;             ///< the variables that open loops step
  std::vector<Reference> targets_;     ///< of the open assignments
  std::map<int, bool> is_expression_;  ///< by function
  Frame frame_;
  int locals_ = 0;
  int operations_ = 0;
  int copied_operations_ = 0;
  int depth_ = 0;
};

}  // namespace loopcast::frontend
