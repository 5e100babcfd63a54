#pragma once

// A loop of a routine, specialised on the pointers that it finds: calls are inlined, structs are split into scalars,
// and each access names an array and its subscripts. What is left of the loop is its residual.
//
// In its expressions, an `argument` is an input, a `local` is a cell, an `index` is a cell while it counts an open
// loop, and a `load` is an access. So an expression that `is_fixed` keeps its value throughout an iteration.

#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "mapper/region/memory.hpp"

namespace loopcast::control {

/// A number in an object outside the loop. Objects go by their numbers in `Residual::objects`.
struct Spot {
  int object = -1;
  std::int64_t offset = 0;
  auto operator<=>(const Spot&) const = default;
};

/// A scalar as it is on entry.
struct Input {
  std::string name;
  Type type = Type::i32;
  Spot spot{};     ///< without an object if it follows from the guards
  Scalar value{};  ///< when the loop was specialised
};

/// A scalar that the loop assigns.
struct Cell {
  std::string name;
  Type type = Type::i32;
  Spot spot{};                    ///< without an object if it is declared within the loop
  std::optional<Expr> initial{};  ///< if its value on entry matters
  bool is_output = false;
  /// For a pointer that walks: the cell counts so many bytes from there.
  Spot target{};
  std::int64_t unit = 0;
};

/// One plane of an object, or an array that is declared within the loop.
struct Array {
  std::string name;
  Type type = Type::f64;
  int object = -1;
  std::vector<Expr> extents{};  ///< for an object, the first is a constant, and no part of any kernel
  bool is_written = false;
  bool is_split = false;             ///< its first two dimensions were one, which the first extent still counts
  bool is_cut_across_cells = false;  ///< a rank has only a part of its last dimension
  /// If it is a variable that has no values before the loop, and needs none after it: its first extent.
  std::optional<Expr> scratch_rows{};
};

struct Element {
  int array = -1;
  std::vector<Expr> subscripts{};
  SourcePlace place{};
  std::string text{};  ///< as written
};

struct Counter {
  int cell = -1;
  Expr step{};
  std::optional<Expr> start{};  ///< if it is fixed
};

struct Step {
  enum class Kind : std::uint8_t {
    assign,   ///< gives `value` to the cell or element `targets[0]`
    declare,  ///< the `cells` and `arrays` start anew
    complex,  ///< gives the parts of the function `text` of the operands of `value` to both `targets`
    branch,   ///< on `value`
    loop,     ///< while `value`, run the body and step the counters
    jump,     ///< forward, to label `id`
    label,
    stop,  ///< an error, which `text` describes
    note,  ///< in an inspector: row `value` of array `id` would be touched
  };

  Kind kind = Kind::assign;
  SourcePlace place{};
  std::vector<Expr> targets{};
  Expr value{};
  std::vector<Step> body{};
  std::vector<Step> otherwise{};
  std::vector<Counter> counters{};
  std::vector<int> cells{};
  std::vector<int> arrays{};
  int id = -1;
  std::string text{};
};

using Steps = std::vector<Step>;

/// What the specialisation has relied on. It holds for any run in which all of these do.
struct Guards {
  /// A variable lies, or the pointer at a spot leads, there. With `step`, the spot starts a `RowTable`.
  struct Link {
    int variable = -1;
    Spot from{};
    Spot to{};
    std::int64_t step = 0;
  };
  struct Likeness {
    std::int64_t bytes = 0;
    const Record* record = nullptr;
    bool is_blank = false;  ///< it must be
  };
  /// An expression of the inputs has this value.
  struct Test {
    Expr expr;
    std::int64_t value = 0;
  };

  std::vector<Likeness> objects{};  ///< all different
  std::vector<Link> links{};        ///< each starts from an object that an earlier one reaches
  std::vector<Test> tests{};
};

/// A jump out of the loop.
struct Exit {
  int label = -1;   ///< of the residual
  int target = -1;  ///< of the routine
};

struct Residual {
  Guards guards{};
  std::vector<Input> inputs{};
  std::vector<Cell> cells{};
  std::vector<Array> arrays{};
  std::vector<Element> elements{};
  Steps steps{};  ///< the initialisation, and then the loop, unless it cannot be reached
  std::vector<Exit> exits{};

  /// Null if there is none.
  [[nodiscard]] const Step* loop() const;
  [[nodiscard]] Step* loop();

  [[nodiscard]] Expr cell_value(int cell) const {
    return {.op = Expr::Op::local, .type = cells[cell].type, .id = cell};
  }
  /// Each gives the value of what it has added.
  Expr add_cell(std::string name, Type type);
  Expr add_input(std::string name, Type type);
  /// The array of a load, or -1 for any other expression.
  [[nodiscard]] int array_of(const Expr& expr) const {
    return expr.op == Expr::Op::load ? elements[expr.id].array : -1;
  }
  [[nodiscard]] int unused_label() const;
};

inline bool is_cell(const Expr& expr) {
  return expr.op == Expr::Op::local || expr.op == Expr::Op::index;
}

/// Whether the inputs alone decide its value.
bool is_invariant(const Expr& expr);

/// Whether an operand after the first is evaluated only if that one says so.
inline bool is_lazy(const Expr& expr) {
  return expr.op >= Expr::Op::logical_and && expr.op <= Expr::Op::select;
}

/// The operands of a chain of `&&`.
std::vector<Expr> conjuncts_of(const Expr& test);

/// Parents first.
void for_each_step(const Steps& steps, const std::function<void(const Step&)>& visit);
/// Each node of an expression, and of the subscripts of its loads.
void for_each_use(const Residual& residual, const Expr& expr, const std::function<void(const Expr&)>& visit);
/// The same for what a step itself reads. That leaves out its targets, but not their subscripts.
void for_each_use(const Residual& residual, const Step& step, const std::function<void(const Expr&)>& visit);

/// Passes each node of an expression through `change`, operands and subscripts first. Each load that results has an
/// element of its own.
Expr with_uses_changed(Residual& residual, Expr expr, const std::function<Expr(Expr)>& change);
/// The same for all that a step and its parts read.
void change_uses(Residual& residual, Step& step, const std::function<Expr(Expr)>& change);
/// Parents first.
void change_steps(Steps& steps, const std::function<void(Step&)>& change);

/// Whether two expressions have the same value at one point. Each load has a number of its own, even of one element.
bool is_same_value(const Residual& residual, const Expr& first, const Expr& second);

/// The values of inputs and of counters, by their numbers.
struct Valuation {
  std::vector<Scalar> inputs{};
  std::map<int, std::int64_t> counters{};
};

/// Nothing if it depends on anything else, or divides by zero.
std::optional<Scalar> evaluate(const Expr& expr, const Valuation& values);

}  // namespace loopcast::control
