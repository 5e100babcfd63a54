#include "mapper/draw/markup.hpp"

#include <fmt/format.h>
#include <llvm/Support/JSON.h>

#include <array>
#include <string_view>

namespace loopcast::draw {

std::string escaped(const std::string& text) {
  constexpr std::string_view special = "&<>\"'";
  constexpr std::array entities{"&amp;", "&lt;", "&gt;", "&quot;", "&#39;"};
  std::string safe;
  for (const char c : llvm::json::isUTF8(text) ? text : llvm::json::fixUTF8(text)) {
    if (const std::size_t k = special.find(c); k != std::string_view::npos) {
      safe += entities.at(k);
    } else {
      safe += static_cast<unsigned char>(c) < ' ' && c != '\t' && c != '\n' ? '?' : c;
    }
  }
  return safe;
}

std::string distinct_colour(int k) {
  constexpr std::array<const char*, distinct_colours> colours{"#4e8fd0", "#f29e3b", "#59b15f", "#e16769", "#a97fc9",
                                                              "#56bdb6", "#e0c53a", "#ef9ac0", "#b08a70", "#a6a6a6"};
  return colours.at(k % distinct_colours);
}

Svg::Svg(double width, double height, const std::string& title)
    : text_(fmt::format(R"(<svg xmlns="http://www.w3.org/2000/svg" width="{0:.0f}" height="{1:.0f}" )"
                        R"(viewBox="0 0 {0:.0f} {1:.0f}" font-family="sans-serif" font-size="12" role="img" )"
                        R"(aria-label="{2}">)",
                        width, height, escaped(title))) {
  fill({0, 0, width, height}, "white");
}

void Svg::fill(const Rectangle& place, const std::string& colour, const std::string& tip, double opacity) {
  text_ +=
      fmt::format(R"(<rect x="{:.5g}" y="{:.5g}" width="{:.4g}" height="{:.4g}" fill="{}"{}{})", place.x, place.y,
                  place.width, place.height, colour, opacity < 1 ? fmt::format(R"( opacity="{:.2f}")", opacity) : "",
                  tip.empty() ? "/>" : "><title>" + escaped(tip) + "</title></rect>");
}

void Svg::frame(const Rectangle& place) {
  text_ += fmt::format(R"(<rect x="{}" y="{}" width="{}" height="{}" fill="none" stroke="#888"/>)", place.x, place.y,
                       place.width, place.height);
}

void Svg::label(double x, double y, const std::string& text, const char* anchor) {
  text_ += fmt::format(R"(<text x="{:.1f}" y="{:.1f}" dy="0.35em" text-anchor="{}" pointer-events="none">{}</text>)", x,
                       y, anchor, escaped(text));
}

void Svg::upright_label(double x, double y, const std::string& text) {
  text_ += fmt::format(R"svg(<g transform="rotate(-90 {:.1f} {:.1f})">)svg", x, y);
  label(x, y, text, "middle");
  text_ += "</g>";
}

}  // namespace loopcast::draw
