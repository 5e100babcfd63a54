#pragma once

// A whole nest as one tile, with arrays to run its kernel on.

#include <random>

#include "jit/codegen/kernel.hpp"
#include "jit/orc/bounds.hpp"
#include "jit/orc/host.hpp"
#include "jit/schedule/tile.hpp"
#include "mapper/transform/prepare.hpp"
#include "tests/support/nests.hpp"
#include "tools/reference/entry.hpp"

namespace loopcast::testing {

/// The prepared program of a nest, with a footprint for each variable. `typical` is a line of arguments.
struct WholeNest {
  WholeNest(const TestNest& from, const std::string& typical, FloatMode mode)
      : nest(from), program(prepare(*from.bind(typical).program, mode)) {
    tile.parameters = program.sizes;
    tile.typical = nest.bind(typical).sizes.values;
    tile.order = source_order(program);
    tile.instances = tile.order.domain();
    tile.conflicts = find_conflicts(program);
    for (int statement = 0; statement < std::ssize(program.statements); ++statement) {
      for (int access = 0; access < std::ssize(program.statements[statement].accesses); ++access) {
        tile.footprint_of[{statement, access}] = access_of(program, {statement, access}).variable;
      }
    }
  }

  const TestNest& nest;
  Program program;
  Tile tile;
};

/// Small positive values, with a heavy diagonal in square floating matrices.
inline Arrays seeded_arrays(const TestNest& nest, const std::string& line) {
  std::minstd_rand random;  // NOLINT(cert-msc51-cpp): the same values each time
  Arrays arrays;
  for (const Shape& shape : nest.shapes(line)) {
    const Parameter& parameter = nest.parsed.parameters()[arrays.size()];
    std::int64_t count = parameter.rank > 0 ? 1 : 0;
    for (const std::int64_t extent : shape) count *= extent;
    std::byte* data = arrays.emplace_back(count * size_of(parameter.type)).data();
    visit_type(parameter.type, [&]<class Element>(Element) {
      const bool is_square = shape.size() == 2 && shape[0] == shape[1];
      for (std::int64_t at = 0; at < count; ++at) {
        auto value = static_cast<double>(1 + random() % 97);
        if (is_floating(parameter.type)) value = value / 97 + (is_square && at % (shape[0] + 1) == 0 ? shape[0] : 0);
        reinterpret_cast<Element*>(data)[at] = static_cast<Element>(value);
      }
    });
  }
  return arrays;
}

/// One call of a whole nest's kernel: the footprints onto the arrays, and storage for the temporaries.
class KernelCall {
 public:
  KernelCall(const WholeNest& whole, const std::string& line, const std::vector<void*>& arrays)
      : sizes_(whole.nest.bind(line).sizes), arguments_(whole.nest.arguments(line)) {
    for (const Variable& variable : whole.program.variables) {
      const Box box =
          variable.parameter >= 0 ? sizes_.boxes[variable.parameter] : touched_box(whole, footprints_.size());
      FootprintAddress& footprint = footprints_.emplace_back();
      std::int64_t count = 1;
      std::int64_t offset = 0;
      for (int d = variable.rank - 1; d >= 0; --d) {
        footprint.strides[d] = count;
        offset += box[d].lo * count;
        count *= std::max<std::int64_t>(box[d].hi - box[d].lo, 0);
      }
      const auto element = static_cast<std::int64_t>(size_of(variable.type));
      void* data =
          variable.parameter >= 0 ? arrays[variable.parameter] : temporaries_.emplace_back(count * element).data();
      footprint.origin = reinterpret_cast<std::intptr_t>(data) - offset * element;
      MemoryBox& bounds = bounds_.emplace_back(MemoryBox{reinterpret_cast<std::intptr_t>(data), element});
      for (const Interval& side : box) bounds.counts.push_back(side.size());
      bounds.strides.assign(footprint.strides, footprint.strides + variable.rank);
      bounds.is_writable = variable.parameter < 0 || whole.nest.parsed.parameters()[variable.parameter].is_written;
    }
  }

  void run(const Kernel& kernel) {
    scratch_.resize(kernel.scratch_bytes / sizeof(CacheLine) + 1);
    const BoundsScope scope(bounds_);
    kernel.run(sizes_.values.data(), footprints_.data(), arguments_.data(), scratch_.data());
  }

 private:
  struct alignas(64) CacheLine {
    std::byte bytes[64];
  };

  [[nodiscard]] Box touched_box(const WholeNest& whole, std::size_t variable) const {
    std::optional<isl::set> all;
    for (const Statement& statement : whole.program.statements) {
      for (const Access& access : statement.accesses) {
        if (access.variable != static_cast<int>(variable)) continue;
        const isl::set elements = substitute(access.relation.range(), whole.program.sizes, sizes_.values);
        all = all ? all->unite(elements) : elements;
      }
    }
    Box box(whole.program.variables[variable].rank);
    for (int d = 0; d < std::ssize(box) && all && !all->is_empty(); ++d) {
      box[d] = {to_int64(all->dim_min_val(d)), to_int64(all->dim_max_val(d)) + 1};
    }
    return box;
  }

  Sizes sizes_;
  std::vector<Scalar> arguments_;
  std::vector<FootprintAddress> footprints_;
  std::vector<MemoryBox> bounds_;
  Arrays temporaries_;
  std::vector<CacheLine> scratch_;
};

}  // namespace loopcast::testing
