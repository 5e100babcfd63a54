#include "mapper/region/address.hpp"

#include <algorithm>

#include "mapper/ir/fold.hpp"

namespace loopcast::control {
namespace {

using Op = Expr::Op;

Expr wide(std::int64_t value) {
  return number(Type::i64, value);
}

bool is_one(const Expr& expr) {
  return expr.op == Op::constant && expr.value.integer == 1;
}

bool has_dimension(const Address& address, const Stride& stride) {
  return std::ranges::any_of(address.terms,
                             [&](const Term& term) { return term.is_dimension && term.stride == stride; });
}

}  // namespace

Expr sum(Expr first, Expr second) {
  if (is_false(first) || is_false(second)) return is_false(first) ? second : first;
  return apply(Op::add, Type::i64, {std::move(first), std::move(second)});
}

Expr product(Expr first, Expr second) {
  if (is_false(first) || is_one(second)) return first;
  if (is_false(second) || is_one(first)) return second;
  return apply(Op::multiply, Type::i64, {std::move(first), std::move(second)});
}

std::optional<Expr> quotient(const Stride& dividend, const Stride& divisor) {
  if (divisor.bytes <= 0 || dividend.bytes % divisor.bytes != 0) return std::nullopt;
  std::vector<Expr> rest = dividend.extents;
  for (const Expr& extent : divisor.extents) {
    const auto found = std::ranges::find_if(rest, [&](const Expr& each) { return same(each, extent); });
    if (found == rest.end()) return std::nullopt;
    rest.erase(found);
  }
  Expr result = wide(dividend.bytes / divisor.bytes);
  for (Expr& extent : rest) result = product(std::move(result), std::move(extent));
  return result;
}

std::int64_t unit_of(const Record& record) {
  return record.is_uniform() ? static_cast<std::int64_t>(size_of(record.word())) : record.bytes;
}

bool operator==(const Stride& first, const Stride& second) {
  return first.bytes == second.bytes && std::ranges::is_permutation(first.extents, second.extents, same);
}

bool operator==(const Address& first, const Address& second) {
  return first.storage == second.storage && first.base == second.base && first.member == second.member &&
         std::ranges::equal(first.terms, second.terms, [](const Term& one, const Term& other) {
           return same(one.index, other.index) && one.stride == other.stride && one.is_in_record == other.is_in_record;
         });
}

void Address::add(Expr index, Stride stride) {
  const auto known = std::ranges::find_if(
      terms, [&](const Term& term) { return term.stride == stride && term.is_in_record == member.has_value(); });
  Term& term = known != terms.end() ? *known : terms.emplace_back(Term{wide(0), std::move(stride)});
  term = {sum(std::move(term.index), std::move(index)), term.stride, !member, member.has_value()};
}

void Address::loosen() {
  for (Term& term : terms) term.is_dimension = false;
  std::erase_if(terms, [](const Term& term) { return is_false(term.index); });
  // The address of a first member may stand for that of the whole array, as `&cells[0].f[0]` does.
  if (member == 0 && std::ranges::none_of(terms, &Term::is_in_record)) member.reset();
}

std::optional<std::int64_t> Address::offset() const {
  std::int64_t total = base + member.value_or(0);
  for (const Term& term : terms) {
    if (is_false(term.index)) continue;
    if (term.index.op != Op::constant || !term.stride.extents.empty()) return std::nullopt;
    total += term.index.value.integer * term.stride.bytes;
  }
  return total;
}

Frame::Frame(const Record& record, Type type, std::span<const Address* const> accesses, const Stride& size,
             const std::function<std::optional<std::int64_t>(const Stride&)>& value_of)
    : record_(record), type_(type) {
  const Stride one{static_cast<std::int64_t>(size_of(type))};
  std::vector<Stride> candidates;
  for (const Term& term : accesses[0]->terms) {
    const auto is_shared = [&](const Address* address) { return has_dimension(*address, term.stride); };
    if (term.stride != one && std::ranges::all_of(accesses, is_shared) && numbers_in(term.stride, 0))
      candidates.push_back(term.stride);
  }
  std::ranges::sort(candidates, std::greater{},
                    [](const Stride& each) { return std::pair(each.extents.size(), each.bytes); });
  const std::optional<std::int64_t> bytes = value_of(size);
  for (const Stride& stride : candidates) {
    const std::optional<std::int64_t> row = value_of(stride);
    // Whatever was added to the pointer before it had this dimension must be a multiple of it.
    const auto is_aligned = [&](const Address* address) {
      return (address->base == 0 || (row > 0 && address->base % *row == 0)) &&
             std::ranges::all_of(address->terms, [&](const Term& term) {
               return term.is_dimension || term.is_in_record || quotient(term.stride, stride);
             });
    };
    const bool is_record = stride == Stride{record.bytes};
    const bool fits = !strides_.empty() ? quotient(strides_.back(), stride).has_value()
                      : bytes           ? row > 0 && *bytes % *row == 0 && (*bytes > *row || !is_record)
                                        : quotient(size, stride).has_value();
    if (!fits || std::ssize(strides_) + 1 == max_array_rank || !std::ranges::all_of(accesses, is_aligned) ||
        (is_record && is_one(*numbers_in(stride, 0))))
      continue;
    if (strides_.empty()) row_bytes_ = row.value_or(0);
    strides_.push_back(stride);
  }

  if (strides_.empty()) {
    extents_.push_back(bytes ? wide(record.numbers_before(type, *bytes)) : numbers_in(size, 0).value_or(wide(0)));
    return;
  }
  extents_.push_back(bytes ? wide(*bytes / row_bytes_) : *quotient(size, strides_[0]));
  for (std::size_t at = 1; at < strides_.size(); ++at) extents_.push_back(*quotient(strides_[at - 1], strides_[at]));
  extents_.push_back(*numbers_in(strides_.back(), 0));
}

/// The numbers of the plane that a stride passes, from an offset in a record.
std::optional<Expr> Frame::numbers_in(const Stride& stride, std::int64_t from) const {
  const auto size = static_cast<std::int64_t>(size_of(type_));
  if (record_.is_uniform()) return quotient(stride, {size});
  if (const std::optional<Expr> records = quotient(stride, {record_.bytes}))
    return product(*records, wide(record_.numbers_before(type_, record_.bytes)));
  if (!stride.extents.empty()) return std::nullopt;
  return wide(record_.numbers_before(type_, from + stride.bytes) - record_.numbers_before(type_, from));
}

std::optional<std::vector<Expr>> Frame::subscripts(const Address& address,
                                                   const std::function<Expr(std::int64_t)>& literal) const {
  const std::int64_t within = address.base + address.member.value_or(0);
  const Field* field = record_.field_at(within);
  if (field == nullptr || field->type != type_ || field->is_pointer ||
      within % static_cast<std::int64_t>(size_of(type_)) != 0)
    return std::nullopt;
  std::vector<Expr> result(extents_.size(), wide(0));
  const std::int64_t skipped = record_.numbers_before(type_, address.base);
  if (address.base != 0) result[0] = literal(strides_.empty() ? skipped : address.base / row_bytes_);
  for (const Term& term : address.terms) {
    std::size_t level = term.is_in_record ? strides_.size() : 0;
    while (level < strides_.size() && !quotient(term.stride, strides_[level])) ++level;
    const std::optional<Expr> factor =
        level < strides_.size() ? quotient(term.stride, strides_[level]) : numbers_in(term.stride, within);
    if (!factor) return std::nullopt;
    result[level] = sum(std::move(result[level]), product(term.index, *factor));
  }
  result.back() = sum(std::move(result.back()), wide(record_.numbers_before(type_, within) - skipped));
  return result;
}

}  // namespace loopcast::control
