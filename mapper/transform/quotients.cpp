#include "mapper/transform/quotients.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <map>

#include "mapper/ir/affine.hpp"

namespace loopcast {
namespace {

/// Each one more makes every later problem larger.
constexpr std::size_t most_quotients = 6;

/// The division at this position of a function, if it has sizes alone.
std::optional<Quotient> quotient_in(const isl::aff& function, int position) {
  const isl::aff ratio = isl_call(isl_aff_get_div, function.get(), position);
  const isl::val divisor = isl_call(isl_aff_get_denominator_val, ratio.get());
  const std::optional<Affine> dividend = from_isl(ratio.scale(divisor));
  if (!dividend || !is_zero(dividend->linear)) return std::nullopt;
  return Quotient{dividend->sizes, dividend->constant, to_int64(divisor)};
}

/// A subscript as an affine function of the sizes and then the quotients, to which it adds those that it needs.
std::optional<Affine> through_quotients(isl::aff subscript, std::vector<Quotient>& quotients) {
  Vector factors(most_quotients);
  for (int d = 0; d < isl_aff_dim(subscript.get(), isl_dim_div); ++d) {
    const isl::val factor = isl_call(isl_aff_get_coefficient_val, subscript.get(), isl_dim_div, d);
    if (factor.is_zero()) continue;
    const std::optional<Quotient> quotient = quotient_in(subscript, d);
    if (!quotient || !factor.is_int()) return std::nullopt;
    const auto known = static_cast<std::size_t>(std::ranges::find(quotients, *quotient) - quotients.begin());
    if (known == most_quotients) return std::nullopt;
    if (known == quotients.size()) quotients.push_back(*quotient);
    factors[known] += to_int64(factor);
    subscript = isl_call(isl_aff_set_coefficient_si, subscript, isl_dim_div, d, 0);
  }
  std::optional<Affine> function = from_isl(subscript);
  if (function) function->sizes.insert(function->sizes.end(), factors.begin(), factors.end());
  return function;
}

/// The subscripts of an access, if quotients are all that keeps them from being affine.
std::optional<std::vector<Affine>> through_quotients(const Access& access, const isl::set& context,
                                                     std::vector<Quotient>& quotients) {
  const isl::pw_multi_aff pieces = access.relation.intersect_params(context).as_pw_multi_aff();
  if (pieces.n_piece() != 1) return std::nullopt;
  std::vector<Quotient> extended = quotients;
  std::vector<Affine> subscripts;
  pieces.foreach_piece([&](const isl::set& /*where*/, const isl::multi_aff& piece) {
    for (int d = 0; d < static_cast<int>(piece.size()); ++d) {
      if (const std::optional<Affine> subscript = through_quotients(piece.at(d), extended))
        subscripts.push_back(*subscript);
    }
  });
  if (subscripts.size() != access.relation.range_tuple_dim()) return std::nullopt;
  quotients = extended;
  return subscripts;
}

void align(Expr& expression, const isl::space& parameters) {
  if (expression.affine) expression.affine = isl_call(isl_pw_aff_align_params, *expression.affine, parameters);
  for (Expr& operand : expression.operands) align(operand, parameters);
}

/// Adds the quotients to the sizes, and gives the set of parameters that defines them.
isl::set declare_quotients(Program& program) {
  const std::vector<std::string> given = program.sizes;
  isl::space space = program.context.space();
  for (const Quotient& quotient : program.quotients) {
    const auto only = std::ranges::find(quotient.sizes, 1) - quotient.sizes.begin();
    const bool is_plain =
        only < std::ssize(given) && quotient.constant == 0 && quotient.sizes == unit_vector(given.size(), only);
    std::string name = is_plain ? fmt::format("{}_div_{}", given[only], quotient.divisor)
                                : fmt::format("quotient{}", program.sizes.size() - given.size());
    while (std::ranges::count(program.sizes, name) > 0) name += "_";
    program.sizes.push_back(name);
    space = space.add_param(name);
  }
  const isl::space point = space.add_unnamed_tuple(0);
  isl::set defined = isl::set::universe(point);
  for (std::size_t q = 0; q < program.quotients.size(); ++q) {
    const Quotient& quotient = program.quotients[q];
    Affine rest{{}, quotient.sizes, quotient.constant};
    rest.sizes.resize(program.sizes.size());
    rest.sizes[given.size() + q] = -quotient.divisor;
    const isl::aff zero = point.zero_aff_on_domain();
    defined = defined.intersect(to_isl(rest, point).ge_set(zero))
                  .intersect(to_isl(rest, point).lt_set(zero.add_constant(quotient.divisor)));
  }
  return defined.params();
}

Program name_quotients(Program program) {
  const SubscriptTable table(program);
  std::map<AccessId, std::vector<Affine>> renamed;
  for (int s = 0; s < std::ssize(program.statements); ++s) {
    for (const AccessId id : accesses_of(program, s)) {
      if (std::ranges::none_of(table[id], std::logical_not{})) continue;
      if (auto subscripts = through_quotients(access_of(program, id), program.context, program.quotients))
        renamed[id] = *subscripts;
    }
  }
  if (program.quotients.empty()) return program;

  const isl::set defined = declare_quotients(program);
  const isl::space parameters = defined.space();
  program.context = defined.intersect(program.context);
  for (Statement& statement : program.statements) {
    statement.domain = isl_call(isl_set_align_params, statement.domain, parameters);
    for (Access& access : statement.accesses)
      access.relation = isl_call(isl_map_align_params, access.relation, parameters);
    for (Assignment& assignment : statement.body) {
      align(assignment.value, parameters);
      if (assignment.guard) align(*assignment.guard, parameters);
    }
  }
  for (auto& [id, subscripts] : renamed) {
    isl::map& relation = program.statements[id.statement].accesses[id.access].relation;
    isl::multi_aff element = relation.space().zero_multi_aff();
    for (int d = 0; d < std::ssize(subscripts); ++d) {
      subscripts[d].sizes.resize(program.sizes.size());
      element = element.set_at(d, to_isl(subscripts[d], relation.space().domain()));
    }
    relation = element.as_map().intersect_domain(relation.domain());
  }
  return program;
}

}  // namespace

Program with_named_quotients(const Program& program) {
  if (program.statements.empty()) return program;
  constexpr unsigned long operations = 1'000'000;
  try {
    const IslBudget budget(program.context.ctx(), operations);
    Program named = name_quotients(program);
    return budget.is_spent() ? program : named;  // some of isl's functions fail without an exception
  } catch (const isl::exception&) {
    return program;
  }
}

}  // namespace loopcast
