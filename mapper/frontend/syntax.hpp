#pragma once

// The C of a nest as a small typed tree, so that only two files need Clang's headers.

#include <optional>
#include <string>
#include <vector>

#include "mapper/frontend/frontend.hpp"
#include "mapper/ir/program.hpp"
#include "support/refusal.hpp"

namespace loopcast::frontend {

/// An expression or a statement. A location is an array or scalar with the subscripts given so far; it stands for
/// both an object and a pointer to it, so `*` and `&` leave no trace. `a[i][j]` is offset(enter(offset(a, i)), j).
struct Node {
  enum class Kind : std::uint8_t {
    // Locations
    variable,  ///< declaration `id`
    enter,     ///< the first element of the array at child 0
    offset,    ///< child 0, moved by child 1 elements
    reshape,   ///< the flat array at child 0, seen as rows whose extents are the other children
    // Values
    constant,
    read,       ///< of location 0
    operation,  ///< `op` on the children; a library call has its name in `text`
    classify,   ///< the classifying or comparing macro of <math.h> whose compiler built-in is named in `text`
    assign,     ///< gives child 1 to location 0, and is the new value
    postfix,    ///< the same, but is the old value
    old_value,  ///< of the target of the innermost assignment
    call,       ///< of function `id`
    sequence,   ///< a block, a comma or a list of initialisers; its value is its last child's
    // Statements
    declare,         ///< declaration `id`, with its initialiser if it has one
    branch,          ///< condition, then, else
    loop,            ///< initialisation, condition, increment, body
    next_iteration,  ///< `continue`
    leave,           ///< `return`, with its value if it has one
  };

  Kind kind = Kind::sequence;
  SourcePlace place{};
  Type type = Type::i32;
  std::vector<Node> children{};
  int id = -1;
  Expr::Op op = Expr::Op::constant;
  Scalar value{};
  std::string text{};  ///< of a location, as written
};

struct Declaration {
  std::string name;
  SourcePlace place{};
  Type type = Type::i32;                       ///< of the scalar, or of an element
  std::vector<std::optional<Node>> extents{};  ///< the first is open for a pointer
  bool is_pointer = false;                     ///< as every array parameter is
  bool is_const = false;
  bool is_boolean = false;
};

struct Function {
  std::string name;
  std::vector<int> parameters{};  ///< declarations
  Type result = Type::i32;
  Node body{};
};

struct Syntax {
  std::vector<Declaration> declarations{};
  std::vector<Function> functions{};  ///< the nest, then the helpers that it calls; none is recursive
  std::vector<Node> tables{};         ///< declares the constant arrays outside functions that they use
};

/// Braces would copy the operands, and so the whole tree at each level.
template <class... Nodes>
std::vector<Node> nodes(Nodes... each) {
  std::vector<Node> all;
  (all.push_back(std::move(each)), ...);
  return all;
}

Node constant_at(const SourcePlace& place, Type type, double value);
Node operation(Expr::Op op, Type type, std::vector<Node> operands, const std::string& name = "");
Node converted(Node value, Type type);
Node compared(Expr::Op op, Node value, double constant);

/// Runs Clang on the source. Refuses errors of C, and constructs that the tree cannot hold.
Syntax parse(const Source& source);

/// The text of a refusal: "file:line:column: error: cause", then the remedy on a line of its own.
std::string refusal_text(const SourcePlace& place, const std::string& cause, const std::string& remedy);
/// The source is no affine nest, though it may be a routine.
[[noreturn]] void refuse(const SourcePlace& place, const std::string& cause, const std::string& remedy);
/// The source or the call is at fault.
[[noreturn]] void reject(const SourcePlace& place, const std::string& cause, const std::string& remedy);

class NotANest : public Refusal {
 public:
  using Refusal::Refusal;
};

/// Whether the node or one below it passes the test.
template <class Test>
bool any_node(const Node& node, const Test& test) {
  if (test(node)) return true;
  for (const Node& child : node.children) {
    if (any_node(child, test)) return true;
  }
  return false;
}

}  // namespace loopcast::frontend
