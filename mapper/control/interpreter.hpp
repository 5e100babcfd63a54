#pragma once

// The control level: it runs a routine's scalar code on every rank alike, and offers each loop to the dispatcher.

#include <optional>
#include <vector>

#include "mapper/control/dispatcher.hpp"

namespace loopcast::control {

/// A run without data, which finds the regions that a call would run.
struct Rehearsal {
  int passes = 1;  ///< of a loop whose length depends on data
};

/// Thrown when a rehearsal has gone on for too long.
struct TooLong {};

class Interpreter {
 public:
  /// It gives the globals their first values.
  Interpreter(Analysed& analysed, Ranks& ranks, bool spreads, std::optional<Rehearsal> rehearsal = std::nullopt);

  /// A call of the entry has three steps, between which its variables can be set and read. It ends with `leave`,
  /// also after a failure.
  void enter();
  void run_prologue();
  void run_body();
  void leave();

  /// Ends the life of the globals, and of all that they hold.
  void forget();

  /// Of a global, or of a variable of the function that runs.
  Pointer address_of(int variable);
  Scalar value(const Node& node);
  Memory& memory() { return memory_; }
  /// Whether data would have decided something that a rehearsal has met.
  [[nodiscard]] bool has_guessed() const { return has_guessed_; }

 private:
  struct Frame {
    int function = 0;
    std::vector<Object*> variables{};
  };
  /// The label to which control is on its way, or `onward`.
  using Jump = int;
  static constexpr Jump onward = -1;

  Jump run(const Node& node, Jump sought = onward);
  Jump run_block(std::span<const Node> parts, Jump sought);
  Jump run_loop(const Node& node, Jump sought);
  bool takes_first_arm(const Node& branch);
  void act(const Node& node);
  Scalar evaluate(const Node& node);
  Scalar operation(const Node& node);
  Scalar call(const Node& node);
  std::int64_t bytes_of(const Node& node, std::size_t first_factor);
  Pointer pointer(const Node& node) { return value(node).integer; }
  Object& declare(int variable, std::int64_t bytes, const Node* origin);
  void pop_frame();

  const Routine& routine_;
  Ranks& ranks_;
  std::optional<Rehearsal> rehearsal_;
  Queue queue_;
  Memory memory_;
  Dispatcher dispatcher_;
  std::vector<Object*> globals_;
  std::vector<Frame> frames_;
  Trail trail_;
  int depth_ = 0;
  std::int64_t steps_ = 0;
  std::int64_t guessed_exits_ = 0;
  bool has_guessed_ = false;
};

}  // namespace loopcast::control
