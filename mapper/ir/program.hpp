#pragma once

// A nest as statements over integer domains: what the front end makes, and all later stages read.

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "support/isl.hpp"
#include "support/type.hpp"

namespace loopcast {

struct SourcePlace {
  std::string file;
  int line = 0;
  int column = 0;
};

/// A typed expression. Every conversion of C is an explicit `cast`, so the operands of an arithmetic
/// operation have its type; only a shift's count may differ. Comparisons and logic give an i32 of 0 or 1.
struct Expr {
  enum class Op : std::uint8_t {
    constant,  ///< `value`
    argument,  ///< the scalar parameter at position `id` of the signature
    index,     ///< `affine` at this instance, converted to `type`
    load,      ///< the element that access `id` of the statement reads
    local,     ///< the value last given to local `id` in this instance
    let,       ///< gives operand 0 to local `id`, then is operand 1
    cast,
    negate,
    bit_not,
    logical_not,
    add,
    subtract,
    multiply,
    divide,
    remainder,
    shift_left,
    shift_right,
    bit_and,
    bit_or,
    bit_xor,
    less,
    less_equal,
    greater,
    greater_equal,
    equal,
    not_equal,
    logical_and,
    logical_or,  ///< operand 1 is evaluated only if C would
    select,      ///< operand 0 is not zero ? operand 1 : operand 2; only that one is evaluated
    call,        ///< the pure <math.h> or <stdlib.h> function `name`, such as "sqrtf" or "abs"
  };

  Op op = Op::constant;
  Type type = Type::i32;
  std::vector<Expr> operands{};
  int id = -1;
  Scalar value{};
  std::string name{};
  std::optional<isl::pw_aff> affine{};  ///< on the statement's space
};

/// A last dimension of up to so many elements counts as the components of a cell.
constexpr int max_components = 32;

/// An array parameter, a local array, or a local scalar, which has rank 0.
struct Variable {
  std::string name;  ///< unique in the program, and fit to be an isl tuple name
  Type type = Type::f64;
  int rank = 0;
  int parameter = -1;  ///< its position in the signature; -1 for a temporary, whose bounds follow from its accesses
  int components = 0;  ///< its last extent, if that is a small constant: a guess at the length of its rows in storage
};

/// One reference to a variable. `a[i] += x` has two: a read and a write.
struct Access {
  int variable = -1;
  bool is_write = false;
  /// A condition on data decides whether it happens. Such a write keeps the old value alive, so it counts as
  /// a read as well. Such a read may lie outside the array, and must not be hoisted above its condition.
  bool is_conditional = false;
  /// { instance -> element }, single-valued, on the instances at which affine conditions let it happen.
  isl::map relation;
  SourcePlace place{};
  /// Set on the two accesses of `cell = cell op value`, if the floating-point mode lets it trade places with another
  /// such update, and the statement does not touch the cell otherwise.
  Reduction fold = Reduction::none;
};

/// `if (guard) target = value`, where the target is a write access or else a local. `value` has its type.
struct Assignment {
  int access = -1;
  int local = -1;
  Expr value{};
  std::optional<Expr> guard{};  ///< `value` is evaluated only where this is not zero
};

/// A loop around a statement.
struct Loop {
  std::string counter;
  int direction = 1;  ///< -1 if it counts down
};

/// Assignments that always run together, in order. The front end gives each its own statement.
struct Statement {
  std::string name;  ///< "S0", "S1", ... by its position in `Program::statements`; the tuple name of its domain
  SourcePlace place{};
  std::vector<Loop> loops{};  ///< outermost first, one for each dimension of the domain
  isl::set domain;            ///< the values of the counters, as in the source
  /// Its position among its siblings at each depth, so one more than there are loops. Instances run in the
  /// lexicographic order of (position[0], direction * counter 0, position[1], ...). The pieces of a statement
  /// that was split have disjoint domains and equal positions.
  std::vector<int> position{};
  std::vector<Access> accesses{};
  std::vector<Type> locals{};  ///< values that live within one instance
  std::vector<Assignment> body{};
};

/// A statement's accumulation `cell = cell op value` whose instances may be reordered and regrouped in the
/// program's floating-point mode. The statement touches the cell by these two accesses alone.
struct Accumulation {
  int statement = -1;
  int read = -1;
  int write = -1;
  Reduction operation = Reduction::none;
};

/// floor((sizes . N + constant) / divisor), where N are the sizes of the signature.
struct Quotient {
  std::vector<std::int64_t> sizes{};
  std::int64_t constant = 0;
  std::int64_t divisor = 1;
  bool operator==(const Quotient&) const = default;
};

struct Program {
  std::shared_ptr<IslContext> isl;  ///< first, so that it outlives the other members
  std::string name{};
  /// The integer parameters that isl sees. Every set and map has exactly these parameters, in this order.
  /// No name starts with an underscore: later stages keep those for parameters of their own.
  std::vector<std::string> sizes{};
  std::vector<int> size_positions{};  ///< of each size among the `Integers` of a call
  std::vector<Quotient> quotients{};  ///< the values of the remaining sizes, which come last
  isl::set context;                   ///< what every accepted call's sizes satisfy
  std::vector<Variable> variables{};
  std::vector<Statement> statements{};  ///< in source order; none has an empty domain
  std::vector<Accumulation> accumulations{};
  FloatMode float_mode = FloatMode::strict;
};

/// Names one access of a program.
struct AccessId {
  int statement = -1;
  int access = -1;
  auto operator<=>(const AccessId&) const = default;
};

inline const Access& access_of(const Program& program, AccessId id) {
  return program.statements[id.statement].accesses[id.access];
}

/// The position of a statement, from the tuple name of its instances.
int statement_index(const std::string& tuple_name);

/// How many loops surround both statements.
int shared_depth(const Statement& first, const Statement& second);

/// { instance of `first` -> instance of `second` that runs later in the source }, ignoring the domains.
isl::map runs_before(const Statement& first, const Statement& second);

/// The order of the source as a schedule tree, with one band for each loop. There must be a statement.
isl::schedule source_order(const Program& program);

}  // namespace loopcast
