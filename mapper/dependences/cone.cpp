#include "mapper/dependences/cone.hpp"

#include <algorithm>
#include <bitset>
#include <cstdlib>
#include <utility>

namespace loopcast {
namespace {

constexpr std::size_t most_rows = 128;
constexpr std::size_t most_rays = 512;
/// With entries up to this, no product below overflows.
constexpr std::int64_t largest_entry = std::int64_t{1} << 39;

using Wide = __int128_t;

Wide product(const Vector& row, const Vector& vector) {
  Wide sum = 0;
  for (std::size_t k = 0; k < row.size(); ++k) sum += static_cast<Wide>(row[k]) * vector[k];
  return sum;
}

struct Ray {
  Vector direction;
  std::bitset<most_rows> tight;  ///< the rows so far that are zero on it
};

bool is_small(const Vector& vector) {
  return std::ranges::all_of(vector, [](std::int64_t entry) { return std::abs(entry) <= largest_entry; });
}

/// `vector`, moved along `pivot` until the row is zero on it. The row is positive on the pivot. An entry that is too
/// large comes out as just too large.
Vector onto_row(const Vector& row, const Vector& vector, const Vector& pivot) {
  const Wide own_factor = product(row, pivot);
  const Wide pivot_factor = product(row, vector);
  std::vector<Wide> entries;
  Wide divisor = 0;
  for (std::size_t k = 0; k < row.size(); ++k) {
    entries.push_back((own_factor * vector[k]) - (pivot_factor * pivot[k]));
    for (Wide rest = std::max(entries[k], -entries[k]); rest != 0;) rest = std::exchange(divisor, rest) % rest;
  }
  Vector moved;
  for (const Wide entry : entries)
    moved.push_back(static_cast<std::int64_t>(
        std::clamp<Wide>(entry / std::max<Wide>(divisor, 1), -largest_entry - 1, largest_entry + 1)));
  return moved;
}

/// Two rays span an edge of the cone unless a third is tight wherever both are.
bool are_adjacent(const std::vector<Ray>& rays, const Ray& first, const Ray& second) {
  const std::bitset<most_rows> both = first.tight & second.tight;
  return std::ranges::none_of(
      rays, [&](const Ray& other) { return &other != &first && &other != &second && (other.tight & both) == both; });
}

std::vector<Ray> cut_rays(const std::vector<Ray>& rays, const Vector& row, std::size_t number) {
  std::vector<Ray> kept;
  std::vector<const Ray*> outside;
  for (const Ray& ray : rays) {
    if (product(row, ray.direction) < 0) outside.push_back(&ray);
  }
  for (const Ray& ray : rays) {
    const Wide value = product(row, ray.direction);
    if (value >= 0) kept.emplace_back(ray).tight.set(number, value == 0);
    for (std::size_t k = 0; value > 0 && k < outside.size(); ++k) {
      if (are_adjacent(rays, ray, *outside[k]))
        kept.push_back(
            {onto_row(row, outside[k]->direction, ray.direction), (ray.tight & outside[k]->tight).set(number)});
    }
  }
  return kept;
}

}  // namespace

std::optional<Matrix> generators_of_cone(const Matrix& rows, std::size_t length) {
  if (rows.size() > most_rows || !std::ranges::all_of(rows, is_small)) return std::nullopt;
  Matrix lines = null_space({}, length);
  std::vector<Ray> rays;
  std::bitset<most_rows> earlier;
  for (std::size_t number = 0; number < rows.size(); earlier.set(number++)) {
    const Vector& row = rows[number];
    const auto crossing = std::ranges::find_if(lines, [&](const Vector& line) { return product(row, line) != 0; });
    if (crossing == lines.end()) {
      rays = cut_rays(rays, row, number);
    } else {
      // Half of that line remains, and all else moves along it onto the row.
      const Vector half = add_multiple(Vector(length), product(row, *crossing) > 0 ? 1 : -1, *crossing);
      lines.erase(crossing);
      for (Vector& line : lines) line = onto_row(row, line, half);
      for (Ray& ray : rays) ray = {onto_row(row, ray.direction, half), ray.tight.set(number)};
      rays.push_back({half, earlier});
    }
    if (rays.size() > most_rays || !std::ranges::all_of(lines, is_small) ||
        !std::ranges::all_of(rays, is_small, &Ray::direction))
      return std::nullopt;
  }
  Matrix generators;
  for (const Ray& ray : rays) generators.push_back(ray.direction);
  for (const Vector& line : lines) generators.insert(generators.end(), {line, add_multiple(Vector(length), -1, line)});
  return generators;
}

}  // namespace loopcast
