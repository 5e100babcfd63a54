#pragma once

// Affine functions as plain integers, which is how the search sees subscripts and states its answers.

#include <optional>
#include <string>
#include <vector>

#include "mapper/ir/program.hpp"
#include "support/linear.hpp"

namespace loopcast {

/// x -> linear . x + sizes . N + constant, on a statement's counters or an array's indices.
struct Affine {
  Vector linear{};
  Vector sizes{};
  std::int64_t constant = 0;

  static Affine zero(std::size_t dimensions, std::size_t size_count) {
    return {Vector(dimensions), Vector(size_count), 0};
  }
  /// The part that does not depend on x, at these sizes.
  [[nodiscard]] std::int64_t offset(const Vector& size_values) const { return dot(sizes, size_values) + constant; }
  auto operator<=>(const Affine&) const = default;
};

/// first + factor * second.
Affine add_multiple(const Affine& first, std::int64_t factor, const Affine& second);
Affine scaled(const Affine& function, std::int64_t factor);

/// An access's subscripts. One that needs a division or has several pieces is absent.
using Subscripts = std::vector<std::optional<Affine>>;

/// The subscripts of every access of a program.
class SubscriptTable {
 public:
  explicit SubscriptTable(const Program& program);
  const Subscripts& operator[](AccessId id) const { return table_[id.statement][id.access]; }

 private:
  std::vector<std::vector<Subscripts>> table_;
};

/// A function of an array's indices as a function of the `depth` counters of a statement that accesses it.
/// Absent if it needs a subscript that is absent.
std::optional<Affine> compose(const Affine& of_indices, const Subscripts& subscripts, std::size_t depth);

/// Absent if the function needs a division.
std::optional<Affine> from_isl(const isl::aff& function);
/// The function on a set space whose first parameters are the program's sizes.
isl::aff to_isl(const Affine& function, const isl::space& space);

/// For example "2t + y - n + 1".
std::string to_text(const Affine& function, const std::vector<std::string>& names,
                    const std::vector<std::string>& sizes);

/// Whether an access is one of the two by which an accumulation touches its cell.
bool belongs_to(AccessId access, const Accumulation& accumulation);

/// Whether some statement writes the variable.
bool is_written(const Program& program, int variable);

/// Every access of a statement.
std::vector<AccessId> accesses_of(const Program& program, int statement);

}  // namespace loopcast
