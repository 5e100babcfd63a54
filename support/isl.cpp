#include "support/isl.hpp"

#include <algorithm>
#include <bit>
#include <limits>
#include <stdexcept>

#include "support/budget.hpp"
#include "support/single_isl.hpp"

namespace loopcast {

IslContext::IslContext() : context_(nullptr, isl_ctx_free) {
  require_single_isl();
  context_.reset(isl_ctx_alloc());
  if (!context_) throw std::bad_alloc();
  isl_options_set_on_error(context_.get(), ISL_ON_ERROR_CONTINUE);
}

IslBudget::IslBudget(isl::ctx context, unsigned long operations)
    // isl takes 0 for no limit.
    : context_(context), operations_(operations == 0 ? 0 : std::max<unsigned long>(1, Budget::grant(operations))) {
  isl_ctx_reset_operations(context_.get());
  isl_ctx_set_max_operations(context_.get(), operations_);
}

IslBudget::~IslBudget() {
  Budget::charge(operations_ > 0 && is_spent() ? operations_ : spent());
  isl_ctx_set_max_operations(context_.get(), 0);
  isl_ctx_reset_error(context_.get());
}

bool IslBudget::is_spent() const {
  // Every allocation counts as an operation.
  isl_val* probe = isl_val_zero(isl::ctx(context_).get());
  const bool has_failed = probe == nullptr;
  isl_val_free(probe);
  return has_failed;
}

unsigned long IslBudget::spent() const {
  // isl does not tell, but it refuses to go on under any lower limit.
  isl_ctx* context = isl::ctx(context_).get();
  unsigned long known = 0;
  for (unsigned long step = std::bit_floor(operations_); step >= 1024; step /= 2) {
    isl_ctx_set_max_operations(context, known + step);
    if (is_spent()) known += step;
  }
  isl_ctx_set_max_operations(context, operations_);
  isl_ctx_reset_error(context);
  return known;
}

std::int64_t to_int64(const isl::val& value) {
  constexpr long most = std::numeric_limits<long>::max();
  if (!value.is_int() || isl_val_cmp_si(value.get(), most) > 0 || isl_val_cmp_si(value.get(), -most) < 0) {
    throw std::overflow_error(text_of(value) + " is not a 64-bit integer");
  }
  return value.num_si();
}

std::vector<isl::basic_set> basic_sets_of(const isl::set& set) {
  std::vector<isl::basic_set> parts;
  set.foreach_basic_set([&](const isl::basic_set& part) { parts.push_back(part); });
  return parts;
}

isl::set substitute(isl::set set, const std::vector<std::string>& names, const std::vector<std::int64_t>& values) {
  for (std::size_t k = 0; k < names.size(); ++k) {
    const int at = isl_set_find_dim_by_name(set.get(), isl_dim_param, names[k].c_str());
    if (at < 0) continue;
    set = isl_call(isl_set_fix_val, set, isl_dim_param, at, isl::val(set.ctx(), values[k]));
    set = isl_call(isl_set_project_out, set, isl_dim_param, at, 1);
  }
  return set;
}

}  // namespace loopcast
