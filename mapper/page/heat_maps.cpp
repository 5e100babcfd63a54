#include "mapper/page/heat_maps.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <cmath>
#include <numeric>

#include "mapper/draw/markup.hpp"
#include "mapper/explain/activity.hpp"
#include "mapper/explain/units.hpp"

namespace loopcast::page {
namespace {

using draw::Rectangle;
using draw::Svg;

constexpr int most_rows = 32;
constexpr double most_columns = 150;
/// The pairs of a rank and a step from which traffic is estimated.
constexpr double traffic_effort = 2e5;

/// Consecutive ranks that share a row.
struct Groups {
  explicit Groups(int all)
      : ranks(all), size(static_cast<int>(ceil_div(all, most_rows))), count(static_cast<int>(ceil_div(all, size))) {}

  [[nodiscard]] std::string name(int group) const {
    return size == 1 ? fmt::format("rank {}", group)
                     : fmt::format("ranks {} to {}", group * size, std::min(ranks, (group + 1) * size) - 1);
  }
  [[nodiscard]] std::string remark() const {
    return size == 1 ? "" : fmt::format(" Consecutive ranks are taken in groups of {}.", size);
  }

  int ranks;
  int size;
  int count;
};

void label_rows(Svg& svg, const Rectangle& plot, const Groups& groups, const std::string& title) {
  const double height = plot.height / groups.count;
  for (int group = 0; group < groups.count; group += height >= 14 ? 1 : 4)
    svg.label(plot.x - 5, plot.y + ((group + 0.5) * height), std::to_string(group * groups.size), "end");
  svg.upright_label(10, plot.y + (plot.height / 2), title);
  svg.frame(plot);
}

std::string figure(const char* id, const Svg& svg, const std::string& legend, const std::string& caption) {
  return fmt::format("<figure id=\"{}\">{}<figcaption>{}{}</figcaption></figure>\n", id, svg.text(), legend,
                     draw::escaped(caption));
}

std::string stage_legend(const Plan& plan) {
  std::string html;
  for (int s = 0; s < std::ssize(plan.stages); ++s) {
    std::vector<std::string> names;
    for (const auto& entry : plan.stages[s].instances) names.push_back(plan.program().statements[entry.first].name);
    html += fmt::format(R"(<span class="key"><i style="background:{}"></i>stage {}: {}</span> )",
                        draw::distinct_colour(s), s, fmt::join(names, ", "));
  }
  return html + "<br>";
}

}  // namespace

std::string tile_figure(const Choice& choice) {
  const Plan& plan = *choice.best().plan;
  const Groups groups(choice.ranks);
  const std::vector<StepWork> steps = work_by_step(choice, groups.size, most_columns);
  std::vector<double> largest(plan.stages.size());
  double all_steps = 0;
  for (const StepWork& step : steps) {
    largest[step.stage] = std::max(largest[step.stage], std::ranges::max(step.instances));
    all_steps += step.weight;
  }
  const Rectangle plot{64, 6, 900, std::clamp(28.0 * groups.count, 56.0, 288.0)};
  Svg svg(plot.x + plot.width + 6, plot.y + plot.height + 26, "the tiles by rank and step");
  const double width = plot.width / static_cast<double>(std::max<std::size_t>(1, steps.size()));
  const double height = plot.height / groups.count;
  for (int column = 0; const StepWork& step : steps) {
    for (int group = 0; group < groups.count; ++group) {
      const double work = step.instances[group];
      if (work <= 0) continue;
      svg.fill({plot.x + (column * width), plot.y + (group * height), width - (width > 4 ? 0.7 : 0), height - 0.7},
               draw::distinct_colour(step.stage),
               fmt::format("{}, step [{}], stage {}: {:.3g} instances", groups.name(group),
                           fmt::join(step.coordinates, ", "), step.stage, work),
               0.15 + (0.85 * work / largest[step.stage]));
    }
    ++column;
  }
  label_rows(svg, plot, groups, "rank");
  const auto count = std::llround(all_steps);
  svg.label(plot.x + (plot.width / 2), plot.y + plot.height + 14,
            count == std::ssize(steps)
                ? counted(count, "step") + ", in order"
                : fmt::format("a sample of {} among about {} steps, in order", steps.size(), count),
            "middle");
  return figure("tiles", svg, stage_legend(plan),
                "A stronger colour is more work, beside the most that the stage has; white is none." + groups.remark());
}

std::string traffic_figure(const Choice& choice) {
  const Groups groups(choice.ranks);
  const std::vector<std::vector<double>> bytes = traffic_between(choice, groups.size, traffic_effort);
  double most = 0;
  double total = 0;
  for (const std::vector<double>& row : bytes) {
    most = std::max(most, std::ranges::max(row));
    total = std::accumulate(row.begin(), row.end(), total);
  }
  if (total == 0) return "<p id=\"traffic\">No data crosses ranks.</p>\n";

  const double side = std::clamp(48.0 * groups.count, 200.0, 384.0);
  const Rectangle plot{64, 40, side, side};
  const double cell = side / groups.count;
  Svg svg(plot.x + side + 120, plot.y + side + 6, "the traffic between ranks");
  // Each of the shades is a quarter of the one before.
  constexpr int shades = 5;
  const auto shade = [&](double amount) {
    return 1 - (0.85 * std::min(1.0, std::log2(most / amount) / 2 / (shades - 1)));
  };
  constexpr const char* ink = "#b3261e";
  for (int from = 0; from < groups.count; ++from) {
    if (cell >= 34 || from % 4 == 0)
      svg.label(plot.x + ((from + 0.5) * cell), plot.y - 9, std::to_string(from * groups.size), "middle");
    for (int to = 0; to < groups.count; ++to) {
      if (bytes[from][to] <= 0) continue;
      svg.fill({plot.x + (to * cell), plot.y + (from * cell), cell - 0.7, cell - 0.7}, ink,
               fmt::format("from {} to {}: {}", groups.name(from), groups.name(to), bytes_text(bytes[from][to])),
               shade(bytes[from][to]));
    }
  }
  for (int k = 0; k < shades; ++k) {
    const double amount = most / std::pow(4, k);
    svg.fill({plot.x + side + 14, plot.y + (20.0 * k), 16, 16}, ink, "", shade(amount));
    svg.label(plot.x + side + 36, plot.y + (20.0 * k) + 8, bytes_text(amount));
  }
  label_rows(svg, plot, groups, "from rank");
  svg.label(plot.x + (side / 2), 10, "to rank", "middle");
  return figure("traffic", svg, "",
                fmt::format("About {} in one call. A broadcast counts from the home to each receiver.{}",
                            bytes_text(total), groups.remark()));
}

}  // namespace loopcast::page
