#include "mapper/page/homes.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cmath>

#include "mapper/draw/markup.hpp"
#include "mapper/explain/notation.hpp"
#include "mapper/explain/units.hpp"

namespace loopcast::page {
namespace {

using draw::Rectangle;
using draw::Svg;

constexpr double side = 256;
constexpr double margin = 24;
/// More strips than this along one side of a picture could not be told apart.
constexpr int most_strips = 64;

/// The ranks in rows, as the grid has them if it has several dimensions.
class RankColours {
 public:
  explicit RankColours(const Choice& choice) : ranks_(choice.ranks) {
    const std::vector<int>& parts = choice.best().plan->grid.parts;
    const int side_by_side = ranks_ <= 8 ? ranks_ : static_cast<int>(std::ceil(std::sqrt(ranks_)));
    is_grid_ = parts.size() > 1 && parts.back() > 1 && parts.back() < ranks_;
    columns_ = is_grid_ ? parts.back() : side_by_side;
  }

  [[nodiscard]] int columns() const { return columns_; }
  [[nodiscard]] int rows() const { return static_cast<int>(ceil_div(ranks_, columns_)); }

  /// Among many ranks, the hue tells the row and the lightness the column.
  [[nodiscard]] std::string of(int rank) const {
    if (ranks_ <= draw::distinct_colours) return draw::distinct_colour(rank);
    const int row = rank / columns_;
    const double hue = is_grid_ ? 300.0 * row / rows() : 300.0 * rank / ranks_;
    return fmt::format("hsl({:.0f},65%,{:.0f}%)", hue, is_grid_ ? 42 + (44.0 * (rank % columns_) / columns_) : 62.0);
  }

 private:
  int ranks_;
  int columns_;
  bool is_grid_;
};

/// Consecutive indices of one dimension, drawn in the colour of the first.
struct Strip {
  Interval indices{};
  int first_offset = 0;  ///< what the first index adds to the rank
  int last_offset = 0;
};

/// Cyclic blocks are shown from the start as far as they fit, since the pattern repeats. Other blocks are joined.
std::vector<Strip> strips_of(const Axis& axis) {
  std::vector<Strip> strips;
  const int joined = static_cast<int>(ceil_div(axis.parts, most_strips));
  for (std::int64_t lo = axis.extent.lo; lo < axis.extent.hi && std::ssize(strips) < most_strips;) {
    std::int64_t hi = lo;
    for (int k = 0; k < joined && hi < axis.extent.hi; ++k) hi = axis.span(axis.coordinate_of(hi)).run_from(hi).hi;
    strips.push_back(
        {{lo, hi}, axis.coordinate_of(lo) * axis.rank_stride, axis.coordinate_of(hi - 1) * axis.rank_stride});
    lo = hi;
  }
  return strips;
}

void add_cell(Svg& svg, const Rectangle& place, const std::string& colour, int first_rank, int last_rank) {
  const bool is_one = first_rank == last_rank;
  const double gap = std::min(place.width, place.height) >= 3.5 ? 0.6 : 0;
  svg.fill({place.x, place.y, place.width - gap, place.height - gap}, colour,
           is_one ? fmt::format("rank {}", first_rank) : fmt::format("ranks {} to {}", first_rank, last_rank));
  const std::string number = std::to_string(first_rank);
  if (is_one && place.height >= 14 && place.width >= 4 + (8.0 * static_cast<double>(number.size())))
    svg.label(place.x + (place.width / 2), place.y + (place.height / 2), number, "middle");
}

std::string figure(const Svg& svg, const std::string& caption) {
  return fmt::format("<figure class=\"home\">{}<figcaption>{}</figcaption></figure>\n", svg.text(),
                     draw::escaped(caption));
}

std::string key_figure(const Choice& choice, const RankColours& colours) {
  const double cell = std::min({40.0, side / colours.columns(), side / colours.rows()});
  const int row_step = static_cast<int>(ceil_div(colours.rows(), most_strips));
  const int column_step = static_cast<int>(ceil_div(colours.columns(), most_strips));
  const double width = std::max(cell, side / 4 / colours.columns());
  const double height = std::max(cell, std::min(40.0, side / 4 / colours.rows()));
  Svg svg(side + margin, (height * colours.rows()) + margin, "the colours of the ranks");
  for (int row = 0; row < colours.rows(); row += row_step) {
    for (int column = 0; column < colours.columns(); column += column_step) {
      const int rank = (row * colours.columns()) + column;
      if (rank >= choice.ranks) break;
      add_cell(svg, {margin + (column * width), margin + (row * height), width * column_step, height * row_step},
               colours.of(rank), rank, rank);
    }
  }
  return figure(
      svg, fmt::format("Key: {}, numbered row by row, {} to a row", counted(choice.ranks, "rank"), colours.columns()));
}

/// The two dimensions that a picture shows: split ones first, and then the last. An absent one is -1.
std::array<int, 2> shown_dimensions(const Distribution& distribution) {
  std::vector<int> order;
  for (int d = static_cast<int>(distribution.axes.size()) - 1; d >= 0; --d) order.push_back(d);
  std::ranges::stable_partition(order, [&](int d) { return distribution.axes[d].parts > 1; });
  order.resize(2, -1);
  return {std::min(order[0], order[1]), std::max(order[0], order[1])};
}

std::string array_figure(const Choice& choice, int variable, const RankColours& colours) {
  const Distribution& distribution = choice.best().placement.homes[variable];
  const Names indices = indices_of(choice, variable);
  const std::array<int, 2> shown = shown_dimensions(distribution);
  std::string caption = choice.best().plan->program().variables[variable].name;
  for (const std::string& index : indices) caption += "[" + index + "]";
  const double height = shown[0] < 0 ? 32 : side;
  Svg svg(side + margin, height + margin, "the homes of " + caption);
  const std::string dealing = dealing_text(distribution.axes, indices);
  caption += ": " + (dealing.empty() ? fmt::format("all on rank {}", distribution.first_rank) : dealing);

  int origin = distribution.first_rank;
  std::array<std::vector<Strip>, 2> strips;
  strips.fill({{{0, 1}}});
  for (int d = 0; d < std::ssize(indices); ++d) {
    const Axis& axis = distribution.axes[d];
    if (d != shown[0] && d != shown[1]) {
      origin += axis.coordinate_of(axis.extent.lo) * axis.rank_stride;
      caption += fmt::format("; shown at {} = {}", indices[d], axis.extent.lo);
      continue;
    }
    const std::int64_t end = (strips.at(d == shown[0] ? 0 : 1) = strips_of(axis)).back().indices.hi;
    const std::string range = fmt::format("{} = {} to {}{}", indices[d], axis.extent.lo, end - 1,
                                          end < axis.extent.hi ? fmt::format(", of {}", axis.extent.size()) : "");
    if (d == shown[0]) svg.upright_label(margin / 2, margin + (side / 2), range);
    if (d == shown[1]) svg.label(margin + (side / 2), margin / 2, range, "middle");
  }
  const auto place = [](const std::vector<Strip>& all, const Strip& strip, double length) {
    const double scale = length / static_cast<double>(all.back().indices.hi - all.front().indices.lo);
    return std::pair(margin + (scale * static_cast<double>(strip.indices.lo - all.front().indices.lo)),
                     scale * static_cast<double>(strip.indices.size()));
  };
  for (const Strip& row : strips[0]) {
    for (const Strip& column : strips[1]) {
      const auto [y, tall] = place(strips[0], row, height);
      const auto [x, wide] = place(strips[1], column, side);
      const int rank = origin + row.first_offset + column.first_offset;
      add_cell(svg, {x, y, wide, tall}, colours.of(rank), rank, origin + row.last_offset + column.last_offset);
    }
  }
  return figure(svg, caption);
}

}  // namespace

std::string home_figures(const Choice& choice) {
  const RankColours colours(choice);
  std::string html = key_figure(choice, colours);
  for (int v = 0; v < std::ssize(choice.best().placement.homes); ++v) {
    if (volume(choice.best().placement.homes[v].box()) > 0) html += array_figure(choice, v, colours);
  }
  return html;
}

}  // namespace loopcast::page
