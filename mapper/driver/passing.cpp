#include "mapper/driver/passing.hpp"

#include <algorithm>
#include <numeric>
#include <set>
#include <utility>

#include "mapper/ir/naming.hpp"
#include "mapper/transform/edit.hpp"
#include "mapper/transform/reshape.hpp"

namespace loopcast {
namespace {

/// A reshaped program holds for one set of sizes. A nest whose sizes keep changing does better to have its arrays
/// copied.
constexpr std::size_t most_reshaped = 32;
constexpr std::size_t most_renamed = 64;

/// The distances between rows, between planes, and so on. They tell a frame, given the number of elements.
using Strides = std::set<std::int64_t>;

Strides strides_of(const Shape& shape) {
  Strides strides;
  std::int64_t stride = 1;
  for (std::size_t d = shape.size(); d-- > 1;) {
    stride *= shape[d];
    if (stride > 1) strides.insert(stride);
  }
  return strides;
}

Strides strides_of(const Box& box) {
  Shape shape;
  for (const Interval& side : box) shape.push_back(side.hi);
  return strides_of(shape);
}

/// The coarsest frame that has the dimensions of both, if there is one.
std::optional<Strides> refinement(Strides first, const Strides& second) {
  first.insert(second.begin(), second.end());
  const auto breaks = [](std::int64_t inner, std::int64_t outer) { return outer % inner != 0; };
  const bool is_chain = std::ranges::adjacent_find(first, breaks) == first.end();
  return is_chain && first.size() < max_array_rank ? std::optional(first) : std::nullopt;
}

int variable_at(const Program& program, int position) {
  return static_cast<int>(std::ranges::find(program.variables, position, &Variable::parameter) -
                          program.variables.begin());
}

/// By the first position of each array, the frame that it should have.
std::map<int, Strides> wanted_frames(const Sizes& sizes, const std::vector<Passing>& passings) {
  std::map<int, Strides> wanted;
  for (int position = 0; position < std::ssize(passings); ++position) {
    const Passing& passing = passings[position];
    if (sizes.boxes[position].empty() || volume(sizes.boxes[position]) == 0) continue;
    const Strides own = strides_of(sizes.boxes[position]);
    if (passing.is_column_major || passing.window > 0) {
      wanted[position] = strides_of(passing.frame);
    } else if (passing.same_as >= 0 && wanted.contains(passing.same_as)) {
      wanted[passing.same_as] = refinement(wanted[passing.same_as], own).value_or(Strides{});
    } else {
      wanted[position] = refinement(own, strides_of(passing.frame)).value_or(own);
    }
  }
  return wanted;
}

bool reshape(Program& program, Sizes& sizes, int position, const Strides& strides) {
  const int variable = variable_at(program, position);
  if (strides_of(sizes.boxes[position]) == strides) return true;
  flatten(program, sizes, variable, program.variables[variable].rank);
  for (std::int64_t inner = 1; const std::int64_t stride : strides) {
    if (!split_into_rows(program, sizes, variable, stride / std::exchange(inner, stride))) return false;
  }
  return true;
}

void reverse_subscripts(Program& program, int variable) {
  const int rank = program.variables[variable].rank;
  program.variables[variable].components = 0;
  for (const AccessId id : passes::accesses_of(program, variable)) {
    isl::map& relation = passes::access_of(program, id).relation;
    const isl::multi_aff element = relation.space().range().identity_multi_aff_on_domain();
    isl::multi_aff reversed = element;
    for (int d = 0; d < rank; ++d) reversed = reversed.set_at(d, element.at(rank - 1 - d));
    relation = relation.preimage_range(reversed);
  }
}

/// With one variable for each array, and column-major arrays indexed the other way round.
Program renamed(Program program, const std::vector<Passing>& passings) {
  for (int position = 0; position < std::ssize(passings); ++position) {
    if (passings[position].same_as < 0) continue;
    for (const AccessId id : passes::accesses_of(program, variable_at(program, position)))
      passes::access_of(program, id).variable = variable_at(program, passings[position].same_as);
  }
  name_tuples(program);
  for (int position = 0; position < std::ssize(passings); ++position) {
    if (passings[position].is_column_major && passings[position].same_as < 0)
      reverse_subscripts(program, variable_at(program, position));
  }
  return program;
}

}  // namespace

// An array's frame is a wish, which gives way if the nest cannot adopt it. But both parameters of one array must agree,
// and a window or a column-major array must have just its declared dimensions. Making dimensions one always works.
BoundProgram Fitter::reshaped(const BoundProgram& call, const std::vector<Shape>& shapes,
                              const std::vector<Passing>& passings) {
  const std::map<int, Strides> wanted = wanted_frames(call.sizes, passings);
  const auto first_of = [&](int position) {
    return passings[position].same_as < 0 ? position : passings[position].same_as;
  };
  const auto is_declared = [&](int position) {
    return passings[position].is_column_major || passings[position].window > 0;
  };
  const auto must_change = [&](const Sizes& sizes, int position) {
    return is_declared(position) ? sizes.boxes[position].size() != shapes[position].size()
                                 : sizes.boxes[position] != sizes.boxes[first_of(position)];
  };
  bool is_needed = false;
  for (int position = 0; position < std::ssize(passings); ++position) {
    const auto frame = wanted.find(first_of(position));
    is_needed |= must_change(call.sizes, position) || (frame != wanted.end() && reshaped_.size() < most_reshaped &&
                                                       frame->second != strides_of(call.sizes.boxes[position]));
  }
  const Key key{call.program, call.sizes, passings};
  if (const auto known = reshaped_.find(key); known != reshaped_.end()) return known->second;
  if (!is_needed) return call;

  Program program = *call.program;
  Sizes sizes = call.sizes;
  fix_sizes(program, sizes);
  for (int position = 0; position < std::ssize(passings); ++position) {
    if (!wanted.contains(first_of(position)) || is_declared(position)) continue;
    Program trial = program;
    Sizes tried = sizes;
    if (reshape(trial, tried, position, wanted.at(first_of(position))))
      std::tie(program, sizes) = std::tie(trial, tried);
  }
  for (int position = 0; position < std::ssize(passings); ++position) {
    if (!must_change(sizes, position)) continue;
    for (int other = 0; other < std::ssize(passings); ++other) {
      if (first_of(other) != first_of(position)) continue;
      const auto kept = is_declared(other) ? std::ssize(shapes[other]) : 1;
      flatten(program, sizes, variable_at(program, other), static_cast<int>(std::ssize(sizes.boxes[other]) - kept + 1));
      sizes.boxes[other][0].hi =
          kept > 1 ? shapes[other][0]
                   : std::reduce(shapes[other].begin(), shapes[other].end(), std::int64_t{1}, std::multiplies{});
    }
  }
  const BoundProgram made{std::make_shared<Program>(std::move(program)), std::move(sizes)};
  if (reshaped_.size() < most_reshaped) reshaped_.emplace(key, made);
  return made;
}

BoundProgram Fitter::fit(BoundProgram call, const std::vector<Shape>& shapes, const std::vector<Passing>& passings) {
  call = reshaped(call, shapes, passings);
  std::vector<Passing> names(passings.size());
  for (std::size_t position = 0; position < passings.size(); ++position) {
    const Passing& passing = passings[position];
    names[position] = {passing.same_as, passing.is_column_major};
    if (passing.window > 0) call.sizes.boxes[position][0].hi = passing.window;
    if (passing.is_column_major) std::ranges::reverse(call.sizes.boxes[position]);
  }
  if (std::ranges::count(names, Passing{}) == std::ssize(names)) return call;
  if (renamed_.size() == most_renamed) renamed_.clear();
  std::shared_ptr<const Program>& known = renamed_[{call.program, {}, names}];
  if (!known) known = std::make_shared<Program>(renamed(*call.program, names));
  return {known, std::move(call.sizes)};
}

}  // namespace loopcast
