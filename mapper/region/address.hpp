#pragma once

// Pointers within a loop that is being specialised, and how they become subscripts.

#include <optional>
#include <span>
#include <vector>

#include "mapper/region/residual.hpp"

namespace loopcast::control {

/// `bytes`, times each extent.
struct Stride {
  std::int64_t bytes = 1;
  std::vector<Expr> extents{};
};

bool operator==(const Stride& first, const Stride& second);
/// Nothing unless the extents and bytes show that it is whole.
std::optional<Expr> quotient(const Stride& dividend, const Stride& divisor);

/// The bytes by which a pointer into an array of such records can move.
std::int64_t unit_of(const Record& record);

struct Term {
  Expr index;
  Stride stride;
  /// What follows stays within the row or record that this picks, as C demands of `a[i][j]`. A pointer that is kept or
  /// passed on is free to leave it.
  bool is_dimension = false;
  bool is_in_record = false;
};

/// base + member + the sum of index * stride, in bytes from the start of a storage.
struct Address {
  int storage = -1;  ///< -1 for the null pointer
  std::int64_t base = 0;
  std::optional<std::int64_t> member{};  ///< the offset within a record, once one is entered
  std::vector<Term> terms{};

  void add(Expr index, Stride stride);
  void loosen();
  /// Nothing unless all terms are constant.
  [[nodiscard]] std::optional<std::int64_t> offset() const;
};

bool operator==(const Address& first, const Address& second);

/// Signed 64-bit arithmetic, which leaves out a term of 0 and a factor of 1.
Expr sum(Expr first, Expr second);
Expr product(Expr first, Expr second);

/// The dimensions in which one plane is indexed: those that all its accesses have.
class Frame {
 public:
  /// `value_of` gives a stride's bytes where they are known. The whole storage has the `size`.
  Frame(const Record& record, Type type, std::span<const Address* const> accesses, const Stride& size,
        const std::function<std::optional<std::int64_t>(const Stride&)>& value_of);

  [[nodiscard]] const std::vector<Expr>& extents() const { return extents_; }
  /// Nothing if the address does not fit the record. `literal` stands for the rows that its base skips.
  [[nodiscard]] std::optional<std::vector<Expr>> subscripts(const Address& address,
                                                            const std::function<Expr(std::int64_t)>& literal) const;

 private:
  [[nodiscard]] std::optional<Expr> numbers_in(const Stride& stride, std::int64_t from) const;

  const Record& record_;
  Type type_;
  std::vector<Stride> strides_;  ///< of all dimensions but the last, the longest first
  std::int64_t row_bytes_ = 0;   ///< the value of the first, if it is known
  std::vector<Expr> extents_;
};

}  // namespace loopcast::control
