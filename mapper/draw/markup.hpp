#pragma once

// Pieces of HTML and SVG. All text goes through `escaped`, so nothing that a user wrote can become markup.

#include <string>

namespace loopcast::draw {

/// Fit for an element's content or a quoted attribute. Control characters and what is not UTF-8 are replaced.
std::string escaped(const std::string& text);

/// The k-th of a few colours that are easy to tell apart. They repeat after `distinct_colours`.
std::string distinct_colour(int k);
constexpr int distinct_colours = 10;

struct Rectangle {
  double x = 0;
  double y = 0;
  double width = 0;
  double height = 0;
};

/// One picture. It is a whole SVG file, and may stand in HTML too.
class Svg {
 public:
  Svg(double width, double height, const std::string& title);

  /// `tip` is shown under the pointer.
  void fill(const Rectangle& place, const std::string& colour, const std::string& tip = "", double opacity = 1);
  void frame(const Rectangle& place);
  /// `anchor` is "start", "middle" or "end".
  void label(double x, double y, const std::string& text, const char* anchor = "start");
  /// Centred, and reading upwards.
  void upright_label(double x, double y, const std::string& text);
  /// Markup that holds no text of a user's but through `escaped`.
  void add(const std::string& markup) { text_ += markup; }

  [[nodiscard]] std::string text() const { return text_ + "</svg>\n"; }

 private:
  std::string text_;
};

}  // namespace loopcast::draw
