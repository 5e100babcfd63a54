#include "mapper/draw/chart.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <set>

#include "mapper/draw/markup.hpp"
#include "mapper/explain/units.hpp"

namespace loopcast::draw {
namespace {

constexpr Rectangle plot{70, 34, 420, 240};
constexpr double legend_line = 18;

class Chart {
 public:
  Chart(const std::string& title, Quantity quantity, const std::vector<Curve>& curves)
      : is_time_(quantity == Quantity::seconds),
        svg_(plot.x + plot.width + 20, bottom() + 52 + (legend_line * static_cast<double>(curves.size())), title) {
    std::set<double> heights;
    for (const Curve& curve : curves) {
      for (const auto& [ranks, value] : curve.points) {
        ranks_.insert(ranks);
        heights.insert(height_of(value));
      }
    }
    if (!heights.empty()) {
      low_ = is_time_ ? std::floor(*heights.begin() - 0.01) : 0;
      high_ = is_time_ ? std::ceil(*heights.rbegin() + 0.01) : std::max(1.0, *heights.rbegin()) * 1.08;
    }
    svg_.label(plot.x, 14, title);
    add_axes();
    for (int row = 0; const Curve& curve : curves) add_curve(curve, bottom() + 54 + (legend_line * row++));
  }

  [[nodiscard]] std::string text() const { return svg_.text(); }

 private:
  static double bottom() { return plot.y + plot.height; }
  [[nodiscard]] double height_of(double value) const { return is_time_ ? std::log10(std::max(value, 1e-9)) : value; }
  [[nodiscard]] double y_of(double value) const {
    return bottom() - (plot.height * (height_of(value) - low_) / (high_ - low_));
  }
  [[nodiscard]] double x_of(int ranks) const {
    const double first = *ranks_.begin();
    const double share = ranks_.size() == 1 ? 0.5 : std::log(ranks / first) / std::log(*ranks_.rbegin() / first);
    return plot.x + 16 + (share * (plot.width - 32));
  }
  [[nodiscard]] std::string value_text(double value) const {
    return is_time_ ? seconds_text(value) : fmt::format("{:.0f}%", 100 * value);
  }

  [[nodiscard]] std::vector<double> ticks() const {
    std::vector<double> values;
    if (is_time_) {
      for (auto decade = static_cast<int>(low_); decade <= high_; ++decade) {
        for (const int factor : {1, 2, 5}) {
          if (factor == 1 || (high_ - low_ <= 3 && decade < high_)) values.push_back(factor * std::pow(10.0, decade));
        }
      }
      return values;
    }
    const double step = 0.25 * std::exp2(std::floor(std::log2(high_)));
    for (int k = 0; k * step <= high_; ++k) values.push_back(k * step);
    return values;
  }

  void add_axes() {
    for (const double value : ticks()) {
      svg_.fill({plot.x, y_of(value), plot.width, 1}, "#e4e4e4");
      svg_.label(plot.x - 6, y_of(value), value_text(value), "end");
    }
    double free_from = 0;
    for (const int ranks : ranks_) {
      if (x_of(ranks) < free_from) continue;
      svg_.fill({x_of(ranks), plot.y, 1, plot.height}, "#e4e4e4");
      svg_.label(x_of(ranks), bottom() + 12, std::to_string(ranks), "middle");
      free_from = x_of(ranks) + 6 + (8 * std::ceil(std::log10(ranks + 1.0)));
    }
    svg_.frame(plot);
    svg_.label(plot.x + (plot.width / 2), bottom() + 30, "ranks", "middle");
  }

  void add_curve(const Curve& curve, double legend_y) {
    const std::string colour = distinct_colour(curve.colour);
    const std::string kind = curve.is_predicted ? "predicted" : curve.is_simulated ? "simulated" : "measured";
    const auto line = [&](const std::string& points) {
      svg_.add(fmt::format(R"(<polyline points="{}" fill="none" stroke="{}" stroke-width="2"{}/>)", points, colour,
                           curve.is_predicted ? R"( stroke-dasharray="5 4")" : ""));
    };
    const auto mark = [&](double x, double y, const std::string& tip) {
      svg_.add(fmt::format(R"(<circle class="{}" cx="{:.1f}" cy="{:.1f}" r="{}" fill="{}" stroke="{}" )"
                           R"(stroke-width="1.5"><title>{}</title></circle>)",
                           kind, x, y, curve.is_predicted ? 5 : 3.5, curve.is_predicted ? "white" : colour, colour,
                           escaped(tip)));
    };
    std::string points;
    for (const auto& [ranks, value] : curve.points) points += fmt::format("{:.1f},{:.1f} ", x_of(ranks), y_of(value));
    line(points);
    for (const auto& [ranks, value] : curve.points)
      mark(x_of(ranks), y_of(value), fmt::format("{}: {}, {}", counted(ranks, "rank"), value_text(value), kind));
    line(fmt::format("{0},{1} {2},{1}", plot.x, legend_y, plot.x + 36));
    mark(plot.x + 18, legend_y, kind);
    svg_.label(plot.x + 44, legend_y, curve.name + ", " + kind);
  }

  bool is_time_;
  Svg svg_;
  std::set<int> ranks_;
  double low_ = 0;
  double high_ = 1;
};

}  // namespace

std::string scaling_chart(const std::string& title, Quantity quantity, const std::vector<Curve>& curves) {
  return Chart(title, quantity, curves).text();
}

}  // namespace loopcast::draw
