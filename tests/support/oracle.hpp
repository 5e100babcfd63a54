#pragma once

// Seeded inputs for a nest, and the comparison of a result with that of the sequential C.

#include <cstring>
#include <random>
#include <string>
#include <vector>

#include "tests/support/nests.hpp"
#include "tools/reference/compare.hpp"
#include "tools/reference/reference.hpp"

namespace loopcast::testing {

/// Integers from 1 to 99, and floating values from 0.5 to 1.5.
inline Arrays seeded_arrays(const std::vector<Parameter>& parameters, const std::vector<Shape>& shapes) {
  std::mt19937_64 random(1);
  Arrays arrays;
  for (const Shape& shape : shapes) {
    const Parameter& parameter = parameters[arrays.size()];
    std::size_t count = parameter.rank > 0 ? 1 : 0;
    for (const std::int64_t extent : shape) count *= extent;
    std::vector<std::byte>& bytes = arrays.emplace_back(count * size_of(parameter.type));
    visit_type(parameter.type, [&]<class Value>(Value value) {
      for (std::size_t at = 0; at < bytes.size(); at += sizeof value) {
        const auto draw = static_cast<double>(parameter.is_boolean ? random() % 2 : 1 + (random() % 99));
        value = static_cast<Value>(is_floating(parameter.type) ? 0.5 + (draw / 101) : draw);
        std::memcpy(&bytes[at], &value, sizeof value);
      }
    });
  }
  return arrays;
}

inline Arrays seeded_arrays(const TestNest& nest, const std::string& call) {
  return seeded_arrays(nest.parsed.parameters(), nest.shapes(call));
}

inline Arrays expected_arrays(const TestNest& nest, const Reference& reference, const std::string& call) {
  Arrays arrays = seeded_arrays(nest, call);
  reference.run(nest.arguments(call), addresses_of(arrays));
  return arrays;
}

/// The worst element of the first array that differs; empty if none does.
inline std::string difference(const std::vector<Parameter>& parameters, const std::vector<Shape>& shapes,
                              const Arrays& actual, const Arrays& expected, FloatMode mode) {
  for (std::size_t at = 0; at < shapes.size(); ++at) {
    const Parameter& parameter = parameters[at];
    if (parameter.rank == 0) continue;
    const Comparison comparison = compare(parameter.type, shapes[at], actual[at].data(), expected[at].data(), mode);
    if (comparison.differing > 0) return parameter.name + comparison.worst;
  }
  return "";
}

inline std::string difference(const TestNest& nest, const std::string& call, const Arrays& actual,
                              const Arrays& expected, FloatMode mode) {
  return difference(nest.parsed.parameters(), nest.shapes(call), actual, expected, mode);
}

}  // namespace loopcast::testing
