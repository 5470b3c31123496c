#pragma once

#include <functional>
#include <string>
#include <string_view>
#include <vector>

namespace bulkhead::tools {

/// Text that stays text in HTML, within an element or an attribute.
std::string html_escaped(std::string_view text);

/// `style` names classes of the page.
std::string svg_line(const char* style, double x1, double y1, double x2, double y2);
std::string svg_text(const char* style, double x, double y, std::string_view words);

struct plot_point {
  double x;
  double y;
  /// Shown on hovering, and beside a mark.
  std::string label{};
};

struct log_log_plot {
  std::string title;
  std::vector<plot_point> points{};
  std::vector<plot_point> curve{};
  /// Rungs that were killed. Only their `x` and `label` count.
  std::vector<plot_point> marks{};
  /// The ticks of y lie on powers of this.
  double y_base = 10;
  std::function<std::string(double)> format_y{};
  /// If set, the y axis starts at "≤" this power of `y_base`, and spans at least four more.
  double y_floor = 0;
};

/// An inline SVG, styled by the report's classes.
std::string to_svg(const log_log_plot& plot);

}  // namespace bulkhead::tools
