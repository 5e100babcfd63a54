#pragma once

// A C function with all that it calls, reduced to loads, stores and jumps: what the control level runs, and what its
// regions are cut from.
//
// Every variable is memory, and an expression is a number or a pointer. A struct or a complex number is handled through
// its address. `break`, `continue`, `switch` and `return` are jumps, and `memcpy` and `memset` are loops.

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "mapper/ir/program.hpp"
#include "support/record.hpp"

namespace loopcast::control {

struct Node {
  enum class Kind : std::uint8_t {
    // Pointers
    address,  ///< of variable `id`
    element,  ///< pointer 0, moved by child 1 times a stride: `bytes`, times each further child
    member,   ///< pointer 0, moved by `bytes` to a part of a record
    convert,  ///< pointer 0, which may now leave its row. If `id` is a record, untyped memory takes it
    // Numbers or pointers
    constant,
    load,       ///< from pointer 0
    store,      ///< gives child 1 to pointer 0, and is that value
    distance,   ///< from pointer 1 to pointer 0, in strides of `bytes` times each further child
    operation,  ///< `op` on the children; a function of <math.h> has its name in `text`
    call,       ///< of function `id`. If that returns a record, a last child says where it goes
    sequence,   ///< its value is its last child's
    allocate,   ///< `bytes` times each child, for elements of record `id` if that is known; zeros if `value` is 1
    // Statements
    declare,     ///< variable `id`, with `bytes` times each child
    release,     ///< `free`
    copy,        ///< one record `id` from pointer 1 to pointer 0, or zeros if there is no pointer 1
    copy_bytes,  ///< `memmove`, or `memset` if child 1 is a number, on memory of unknown or different types
    complex,     ///< the function `text` of <complex.h> on parts of `type`; its result goes to pointer 0
    print,       ///< `printf` to the stream `id`: 1 or 2
    stop,        ///< a failed `assert`, `exit` or `abort`, which `text` describes
    branch,      ///< condition, then, else
    loop,        ///< initialisation, condition, increment, body; `id` is its number
    jump,        ///< to label `id`
    label,
  };

  Kind kind = Kind::sequence;
  SourcePlace place{};
  Type type = Type::i32;  ///< u64 for a pointer
  bool is_pointer = false;
  std::vector<Node> children{};
  int id = -1;
  std::int64_t bytes = 0;
  Expr::Op op = Expr::Op::constant;
  Scalar value{};
  std::string text{};  ///< of a load or a store, its operand as written
};

/// The parts of a loop, by their place among its children.
enum LoopPart : std::uint8_t { loop_start, loop_condition, loop_increment, loop_body };

struct Variable {
  std::string name;
  SourcePlace place{};
  int record = -1;         ///< of its elements
  std::int64_t bytes = 0;  ///< 0 if its extents vary
  int function = -1;       ///< -1 if it outlives calls: a global, a static local or a string
  int slot = -1;           ///< its number among those of its function
  bool is_const = false;
  std::vector<Node> extents{};  ///< of an array, outermost first
};

struct Function {
  std::string name;
  std::vector<int> parameters{};
  int result = -1;  ///< the variable that `return` sets
  int slots = 0;
  Node body{};
  std::size_t prologue = 0;  ///< the first statements of the body, which fix the extents of the parameters
};

/// Where a value lies on entry: `offsets[0]` bytes into a variable, or else so far into what the pointer there leads
/// to, and so on.
struct Path {
  int variable = -1;
  std::vector<std::int64_t> offsets{0};
};

/// One number or array that the caller gives or gets: a parameter, a global, or a member of one that the routine uses.
struct Port {
  enum class Kind : std::uint8_t {
    number,
    array,    ///< it lies at the path itself
    pointer,  ///< the path has a pointer to it
    rows,     ///< the path has a `T**` or a `T***`
    vector,   ///< the path has a `std::vector`, perhaps of vectors
    size,     ///< a number that is one extent of a vector, in a variable that the source does not have
  };

  std::string name;  ///< as in "mesh.n"
  Kind kind = Kind::number;
  Path path{};
  int argument = -1;  ///< its position in the C signature, or -1 for a global
  int record = -1;
  std::vector<std::optional<Node>> extents{};
  bool is_optional = false;  ///< a global, or a member that the routine sets itself
  bool is_written = false;   ///< it may be, and the caller can see it
  bool has_initialiser = false;
  bool is_assigned = false;  ///< the routine may give the variable or the member itself a value
  /// Of a vector: the record of each level. The ports of their sizes follow its own.
  std::vector<int> levels{};

  [[nodiscard]] bool is_number() const { return kind == Kind::number || kind == Kind::size; }
  [[nodiscard]] bool is_pointer() const { return !is_number() && kind != Kind::array; }
};

/// A `std::vector`, as the built-in header declares it.
struct VectorCells {
  std::uint64_t elements = 0;
  std::int64_t size = 0;
  std::int64_t capacity = 0;
  std::int64_t is_lent = 1;  ///< the elements are the caller's
};

/// A single struct behind a pointer, whose members are ports.
struct Holder {
  Path path{};
  int record = -1;
};

struct Routine {
  std::vector<Record> records{};
  std::vector<Variable> variables{};
  std::vector<Function> functions{};  ///< the entry first
  Node initialisers{};                ///< of the variables that outlive calls
  std::vector<Port> ports{};
  std::vector<Holder> holders{};              ///< the outer ones first
  std::vector<std::string> argument_types{};  ///< as C spells them, with `void*` for any pointer
  std::vector<std::string> argument_names{};
  std::vector<std::string> unused_names{};  ///< of members and parameters that are no ports
  int loops = 0;

  [[nodiscard]] const std::string& name() const { return functions[0].name; }
};

template <class Visit>
void for_each_node(const Node& node, const Visit& visit) {
  visit(node);
  for (const Node& child : node.children) for_each_node(child, visit);
}

/// Whether it may change memory, print or leave. A call counts as such.
bool has_effects(const Node& node);

// Builders. A node takes the place of its first operand.

/// Braces would copy the operands, and so the whole tree at each level.
template <class... Nodes>
std::vector<Node> nodes(Nodes... each) {
  std::vector<Node> all;
  (all.push_back(std::move(each)), ...);
  return all;
}

Node constant(Type type, double value);
Node address_of(int variable);
Node member(Node pointer, std::int64_t offset);
Node load(Node pointer, Type type, bool is_pointer = false);
Node store(Node pointer, Node value);
Node operation(Expr::Op op, Type type, std::vector<Node> operands, const std::string& name = "");
Node converted(Node value, Type type);
/// 0 or 1, as a number or a pointer is zero or not.
Node truth(Node value);
Node sequence(std::vector<Node> parts);
Node branch(Node condition, Node then, Node otherwise = {});

}  // namespace loopcast::control
