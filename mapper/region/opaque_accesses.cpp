// The arrays of an opaque kernel, and its accesses to them.

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <utility>

#include "mapper/ir/fold.hpp"
#include "mapper/region/opaque_printer.hpp"

namespace loopcast::control {
namespace {

using Op = Expr::Op;

constexpr std::int64_t most_bytes_on_stack = 4096;

/// Nothing for an array that is too large, or of varying size.
std::optional<std::int64_t> count_on_stack(const Array& array) {
  std::int64_t count = 1;
  for (const Expr& extent : array.extents) {
    if (extent.op != Op::constant || extent.value.integer > most_bytes_on_stack) return std::nullopt;
    count *= std::max<std::int64_t>(extent.value.integer, 1);
    if (count * static_cast<std::int64_t>(size_of(array.type)) > most_bytes_on_stack) return std::nullopt;
  }
  return count;
}

}  // namespace

Share::Kind OpaquePrinter::kind_of(int array) const {
  return form_.shares.empty() || form_.is_alone ? Share::Kind::whole : form_.shares[array].kind;
}

bool OpaquePrinter::starts_at_zero(int array, int dimension) const {
  if (form_.shares.empty()) return form_.role == Role::whole;
  const Share& share = form_.shares[array];
  const bool is_cut = share.kind == Share::Kind::slab || is_indirect(kind_of(array));
  return share.kind != Share::Kind::scratch && (!is_cut || dimension != share.dimension);
}

bool OpaquePrinter::has_marks(int array) const {
  return form_.role == Role::stretch && kind_of(array) >= Share::Kind::scattered;
}

OpaquePrinter::Side OpaquePrinter::side_of(int array, int dimension) {
  const Array& each = residual_.arrays[array];
  const auto given = [&](const char* member) {
    return each.object < 0 ? "0" : fmt::format("parts[{}].{}[{}]", array, member, dimension);
  };
  const auto after = std::ssize(each.extents) - 1 - dimension;
  const bool is_dense = each.object >= 0 && has_dense_cells(each);
  const std::string cell = is_dense ? text(each.extents.back()) : "";
  if (is_dense && after == 0) return {"0", cell, "1"};
  return {starts_at_zero(array, dimension) ? "0" : given("first"), given("count"),
          after == 0               ? "1"
          : is_dense && after == 1 ? cell
                                   : given("stride")};
}

/// A kernel gets the address that element 0 would have, which saves it a subtraction in each access.
std::string OpaquePrinter::origin(int array) {
  std::string sum = "0";
  for (int d = 0; d < std::ssize(residual_.arrays[array].extents); ++d) {
    const Side side = side_of(array, d);
    sum += fmt::format(" + {} * {}", side.first, side.stride);
  }
  return fmt::format("({})", sum);
}

std::string OpaquePrinter::array_head(int id) {
  const Array& each = residual_.arrays[id];
  std::string result;
  if (const std::optional<std::int64_t> count = count_on_stack(each); each.object < 0) {
    result = count ? fmt::format("{} {}[{}];\n", c_type(each.type), array(id), *count)
                   : fmt::format("{}* {} = 0; long room{} = 0;\n", c_type(each.type), array(id), id);
  }
  if (form_.role == Role::inspector && is_indirect(kind_of(id)))
    result += fmt::format("long low{0} = 1L << 62, high{0} = -1;\n", id);
  for (int d = 0; d < std::ssize(each.extents); ++d) {
    const Side side = side_of(id, d);
    result += fmt::format("long first{0}_{1} = {2}, count{0}_{1} = {3}, stride{0}_{1} = {4};\n", id, d, side.first,
                          side.count, side.stride);
  }
  return result;
}

std::string OpaquePrinter::array_tail(int id) {
  const Array& each = residual_.arrays[id];
  if (each.object < 0) return count_on_stack(each) ? "" : fmt::format("free({});\n", array(id));
  if (form_.role != Role::inspector || !is_indirect(kind_of(id))) return "";
  return fmt::format("parts[{0}].low = low{0}; parts[{0}].high = high{0} + 1;\n", id);
}

std::string OpaquePrinter::declaration(int id) {
  const Array& each = residual_.arrays[id];
  std::string result = "{ long size = 1;\n";
  const std::size_t number = check({place_, "there is no memory for " + each.name});
  for (std::size_t d = each.extents.size(); d-- > 0;) {
    result += fmt::format(
        "count{0}_{1} = {2}; if (count{0}_{1} < 0) count{0}_{1} = 0; stride{0}_{1} = size;\n"
        "if (__builtin_mul_overflow(size, count{0}_{1}, &size) || size > 1L << 42) FAIL({3}, 0);\n",
        id, d, text(each.extents[d]), number);
  }
  if (count_on_stack(each)) return result + "}\n";
  return result + fmt::format(
                      "if (size > room{0}) {{ free({1}); {1} = malloc(size * sizeof *{1}); room{0} = size; if (!{1}) "
                      "FAIL({2}, 0); }} }}\n",
                      id, array(id), number);
}

std::string OpaquePrinter::subscript(int element, int dimension) {
  const Element& access = residual_.elements[element];
  const std::string value = text(access.subscripts[dimension]);
  if (proven_.contains({element, dimension})) return fmt::format("(long)({})", value);
  return fmt::format("AT({0}, {1}, first{2}_{3}, count{2}_{3})",
                     check({access.place, access.text, access.array, dimension}), value, access.array, dimension);
}

std::string OpaquePrinter::offset(int element) {
  const Element& access = residual_.elements[element];
  std::vector<std::string> terms;
  for (int d = 0; d < std::ssize(access.subscripts); ++d)
    terms.push_back(fmt::format("{} * stride{}_{}", subscript(element, d), access.array, d));
  return fmt::format("{}", fmt::join(terms, " + "));
}

/// Of an element of an indirect array. The test that keeps a row within the part also finds the ghosts, so no list of
/// those can be stale unnoticed.
std::string OpaquePrinter::address(int element, Mark mark) {
  const Element& access = residual_.elements[element];
  const int id = access.array;
  const int cut = form_.shares[id].dimension;
  std::string indices;
  std::string near = "0";
  std::string dense = "0";
  for (int d = 0; d < std::ssize(access.subscripts); ++d) {
    const std::string index = d == cut ? text(access.subscripts[d]) : subscript(element, d);
    indices += fmt::format("const long index{} = {}; ", d, index);
    near += fmt::format(" + index{0} * stride{1}_{0}", d, id);
    if (d != cut) dense = fmt::format("({0}) * count{1}_{2} + index{2}", dense, id, d);
  }
  const int bits = has_marks(id) ? mark | was_touched : unmarked;
  const std::string marking =
      bits == unmarked ? "" : fmt::format("marks{}[{}] {}= {};", id, near, mark == was_written ? "" : "|", bits);
  const std::string is_near =
      proven_.contains({element, cut})
          ? "1"
          : fmt::format("__builtin_expect((unsigned long)index{0} - first{1}_{0} < (unsigned long)count{1}_{0}, 1)",
                        cut, id);
  if (!retreat_.empty())
    return fmt::format("({{ {}if (!{}) goto {}; {} {} + {}; }})", indices, is_near, retreat_, marking, array(id), near);
  const std::string row = fmt::format("index{}", cut);
  const std::string lack = form_.role == Role::inspector
                               ? fmt::format("{{ is_lost = has_doubt = 1; goto give_up{}; }}", open_loops_.back())
                               : fmt::format("FAIL({}, {});", check({access.place, access.text, id, cut}), row);
  return fmt::format(
      "({{ {0}{1}* found; if ({2}) {{ found = {3} + {4}; {5} }} "
      "else if (!(found = hooks->far(hooks->context, {6}, {7}, {8}, {9}))) {10} found; }})",
      indices, c_type(residual_.arrays[id].type), is_near, array(id), near, marking, id, row, dense, bits, lack);
}

std::string OpaquePrinter::element(int id) {
  const int owner = residual_.elements[id].array;
  if (updated_ != nullptr && is_same_value(residual_, *updated_, {.op = Op::load, .type = updated_->type, .id = id}))
    return "(*target)";
  if (is_speculating_ && !is_proven(id)) {
    std::string first = array(owner);
    std::string place = "0";
    for (int d = 0; const Expr& subscript : residual_.elements[id].subscripts) {
      first += fmt::format(" + first{0}_{1} * stride{0}_{1}", owner, d);
      place += fmt::format(" + CLAMP({0}, first{1}_{2}, count{1}_{2}) * (int)stride{1}_{2}",
                           text(without_widening(subscript)), owner, d++);
    }
    return fmt::format("({})[{}]", first, place);
  }
  if (is_indirect(kind_of(owner))) return fmt::format("(*{})", address(id, was_touched));
  const std::string place = offset(id);
  return fmt::format("{}[{}]", array(owner), place);
}

std::string OpaquePrinter::deferred(const Step& step, std::size_t target, const std::string& position) {
  const auto is_own = [&](const Expr& expr) { return is_same_value(residual_, expr, step.targets[0]); };
  const Accumulation update = accumulation_in(residual_, step, is_own).value();
  std::string result = fmt::format("{{ const long position = {};\n", position);
  for (const Expr& term : update.terms)
    result += fmt::format("hooks->defer(hooks->context, {}, position, {});\n", target, text(term));
  return result + "}\n";
}

std::string OpaquePrinter::element_assignment(const Step& step) {
  const Expr& target = step.targets[0];
  const int id = residual_.array_of(target);
  if (kind_of(id) == Share::Kind::ordered) return deferred(step, id, offset(target.id));
  if (!is_indirect(kind_of(id))) {
    const std::string value = text(step.value);
    return fmt::format("{} = {};\n", text(target), value);
  }
  const std::string place = address(target.id, was_written);
  updated_ = &target;
  const std::string value = text(step.value);
  updated_ = nullptr;
  return fmt::format("{{ {}* const target = {}; *target = {}; }}\n", c_type(target.type), place, value);
}

std::string OpaquePrinter::note(const Step& step) {
  const std::string row = text(step.value);
  return fmt::format(
      "{{ const long row = {0}; if ((unsigned long)(row - first{1}_{2}) < (unsigned long)count{1}_{2}) "
      "{{ low{1} = row < low{1} ? row : low{1}; high{1} = row > high{1} ? row : high{1}; }} "
      "else hooks->far(hooks->context, {1}, row, -1, 0); }}\n",
      row, step.id, form_.shares[step.id].dimension);
}

/// Where the `mask` is set but the element is outside the part, the plain step does what must be done.
std::string OpaquePrinter::predicated_store(const Step& step) {
  const Expr& target = step.targets[0];
  const Element& access = residual_.elements[target.id];
  const int id = access.array;
  std::string indices;
  std::string outside = "0";
  std::string place = "0";
  for (int d = 0; d < std::ssize(access.subscripts); ++d) {
    indices += fmt::format("const long index{0} = {1}; ", d, text(access.subscripts[d]));
    if (!proven_.contains({target.id, d}))
      outside +=
          fmt::format(" | ((((unsigned long)index{0} - first{1}_{0}) & mask) >= (unsigned long)count{1}_{0})", d, id);
    place += fmt::format(" + index{0} * stride{1}_{0}", d, id);
  }
  const std::string plain = element_assignment(step);
  updated_ = &target;
  const std::string value = text(step.value);
  updated_ = nullptr;
  const std::string marking = has_marks(id) ? fmt::format("*EITHER(marks{} + place, &results[{}]) = {};", id,
                                                          +failed_check, was_touched | was_written)
                                            : "";
  return fmt::format(
      "{{ {0}if (__builtin_expect({1}, 0)) {{ if (mask) {2}}} else {{ const long place = {3}; "
      "{4}* const target = EITHER({5} + place, &results[{6}].{7}); *target = {8}; {9} }} }}\n",
      indices, outside, plain, place, c_type(target.type), array(id), +bad_value,
      is_floating(target.type) ? "real" : "integer", value, marking);
}

}  // namespace loopcast::control
