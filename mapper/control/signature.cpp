#include "mapper/control/signature.hpp"

#include <algorithm>
#include <set>

#include "mapper/control/rehearsal.hpp"
#include "mapper/frontend/routine.hpp"
#include "mapper/frontend/running_totals.hpp"
#include "mapper/frontend/syntax.hpp"

namespace loopcast {
namespace {

using control::PortValue;

/// So many loop nests, one after another or in one time loop, are planned better one by one.
constexpr std::size_t most_nests = 12;

bool has_many_nests(const Program& program) {
  std::set<std::pair<int, int>> nests;
  for (const Statement& statement : program.statements) {
    if (!statement.loops.empty())
      nests.emplace(statement.position[0], statement.loops.size() > 1 ? statement.position[1] : -1);
  }
  return nests.size() > most_nests && program.statements.size() > 3 * most_nests;
}

/// Nothing if it needs a control level, or is better off with one.
std::optional<ParsedNest> as_nest(const Source& source, FloatMode mode, bool may_scan) {
  try {
    const ParsedNest nest(source);
    const std::shared_ptr<const Program> program = nest.typical_program();
    const bool is_scan = program && may_scan && frontend::has_running_total(*program, mode);
    return is_scan || (program && has_many_nests(*program)) ? std::nullopt : std::optional(nest);
  } catch (const frontend::NotANest&) {
    return std::nullopt;
  }
}

}  // namespace

BoundProgram bound(const ParsedNest& nest, CallValues values) {
  for (std::size_t at = 0; at < values.shapes.size(); ++at) {
    if (nest.parameters()[at].rank > 0 && values.shapes[at].empty()) values.shapes[at] = {1};
  }
  return nest.bind(values.scalars, values.shapes);
}

Signature::Signature(const Source& source, FloatMode mode, bool may_scan) : nest_(as_nest(source, mode, may_scan)) {
  if (nest_) {
    describe_nest();
    return;
  }
  routine_ = std::make_shared<control::Analysed>(frontend::parse_routine(source, mode), mode);
  argument_names_ = routine_->routine.argument_names;
  for (const control::Port& port : routine_->routine.ports) {
    const Record& record = routine_->routine.records[port.record];
    parameters_.push_back({.name = port.name,
                           .type = record.word(),
                           .rank = static_cast<int>(port.extents.size()),
                           .is_written = port.is_written,
                           .is_boolean = record.kind == Record::Kind::scalar && record.fields[0].is_boolean});
    details_.push_back(
        {record, port.argument, port.is_optional, port.has_initialiser, port.is_pointer(), port.is_assigned,
         port.kind == control::Port::Kind::pointer && port.extents.size() == 1 && record.kind == Record::Kind::scalar});
    if (port.kind == control::Port::Kind::size) {
      const int last = static_cast<int>(details_.size()) - 2;
      details_.back().vector = details_[last].vector >= 0 ? details_[last].vector : last;
    }
  }
}

Signature::Signature(ParsedNest nest) : nest_(std::move(nest)) {
  describe_nest();
}

void Signature::describe_nest() {
  parameters_ = nest_->parameters();
  for (const Parameter& parameter : parameters_) argument_names_.push_back(parameter.name);
  for (const Parameter& parameter : parameters_) {
    details_.push_back({.record = Record::of(parameter.type),
                        .argument = static_cast<int>(details_.size()),
                        .is_pointer = parameter.rank > 0,
                        .takes_number = parameter.rank == 1});
    details_.back().record.fields[0].is_boolean = parameter.is_boolean;
  }
}

const std::string& Signature::name() const {
  return nest_ ? nest_->name() : routine_->routine.name();
}

bool Signature::is_unused(const std::string& name) const {
  return routine_ && std::ranges::any_of(routine_->routine.unused_names, [&](const std::string& unused) {
           return name == unused || name.starts_with(unused + ".");
         });
}

std::optional<Type> Signature::result() const {
  const int variable = nest_ ? -1 : routine_->routine.functions[0].result;
  if (variable < 0) return std::nullopt;
  return routine_->routine.records[routine_->routine.variables[variable].record].word();
}

Shape Signature::declared_shape(int position, const std::vector<Scalar>& arguments) const {
  if (nest_) return nest_->declared_shape(position, arguments);
  std::vector<PortValue> values(parameters_.size());
  for (std::size_t at = 0; at < values.size(); ++at) {
    if (parameters_[at].rank == 0 || details_[at].takes_number) values[at] = {PortValue::Kind::number, arguments[at]};
  }
  control::IdleRanks ranks;
  control::Interpreter interpreter(*routine_, ranks, false, control::Rehearsal{});
  control::Entry entry(routine_->routine, interpreter, values);
  entry.bind();
  return entry.declared_shape(position);
}

void Signature::find_shapes(CallValues& values, const std::vector<int>& positions) const {
  bool is_open = false;
  for (const int position : positions) {
    values.shapes[position] =
        nest_ ? nest_->least_shape(position, values.scalars) : declared_shape(position, values.scalars);
    is_open |= std::ranges::count(values.shapes[position], -1) > 0;
  }
  std::vector<int> unset;
  for (int position = 0; position < std::ssize(values.is_absent); ++position) {
    if (values.is_absent[position] && details_[position].is_pointer && !details_[position].has_initialiser)
      unset.push_back(position);
  }
  if (!is_open && unset.empty()) return;
  std::vector<PortValue> ports;
  const auto gets_through = [&](const std::vector<int>& more) {
    ports = port_values(routine_->routine, values);
    for (const std::vector<int>& list : {positions, more}) {
      for (const int position : list) ports[position].kind = PortValue::Kind::open;
    }
    control::IdleRanks ranks;
    // The regions of vast arrays are of no use to a real call.
    control::Analysed own(routine_->routine, routine_->mode);
    return !rehearse(own, ranks, ports, false, {.passes = 2}).is_cut_short;
  };
  // A routine that allocates its pointers gets them as null. One that only swaps them needs arrays.
  if (!gets_through({}) && !unset.empty()) {
    gets_through(unset);
    for (const int position : unset) {
      if (std::ranges::count(ports[position].shape, 0) > 0) continue;
      values.is_absent[position] = false;
      values.shapes[position] = ports[position].shape;
    }
  }
  for (const int position : positions) values.shapes[position] = ports[position].shape;
}

std::vector<std::byte> Signature::initial_bytes(int position) const {
  const control::Port& port = routine_->routine.ports[position];
  std::int64_t count = details_[position].record.bytes;
  for (const std::optional<control::Node>& extent : port.extents) count *= extent.value().value.integer;
  control::IdleRanks ranks;
  control::Interpreter interpreter(*routine_, ranks, false);
  interpreter.memory().keeps_replicas = true;
  if (port.path.offsets.size() > 1 || port.argument >= 0) return std::vector<std::byte>(count);
  const std::byte* bytes =
      interpreter.memory().bytes_at(interpreter.address_of(port.path.variable) + port.path.offsets[0], count, false);
  return {bytes, bytes + count};
}

}  // namespace loopcast
