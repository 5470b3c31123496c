#include "tools/measure/plot.hpp"

#include <algorithm>
#include <cmath>

#include <fmt/format.h>

#include "tools/common/text.hpp"

namespace bulkhead::tools {
namespace {

constexpr double width = 520;
constexpr double height = 300;
constexpr double left = 70;
constexpr double right = width - 24;
constexpr double top = 34;
constexpr double bottom = height - 40;

/// Runs from one whole power of `base` to another.
class log_axis {
 public:
  log_axis(const std::vector<double>& values, double base, double from, double to)
      : base_{base}, from_{from}, to_{to} {
    const auto [least, most] = std::ranges::minmax(values);
    low_ = static_cast<int>(std::floor(exponent(least) + 1e-9));
    high_ = std::max(static_cast<int>(std::ceil(exponent(most) - 1e-9)), low_ + 1);
  }

  double place(double value) const {
    return from_ + (to_ - from_) * (exponent(value) - low_) / (high_ - low_);
  }

  std::vector<double> ticks() const {
    constexpr int most_ticks = 7;
    std::vector<double> values;
    for (int power = low_; power <= high_; power += (high_ - low_) / most_ticks + 1) {
      values.push_back(std::pow(base_, power));
    }
    return values;
  }

 private:
  double exponent(double value) const { return std::log(value) / std::log(base_); }

  double base_;
  double from_;
  double to_;
  int low_;
  int high_;
};

std::vector<plot_point> drawable(std::vector<plot_point> points, bool needs_y = true) {
  std::erase_if(points,
                [&](const plot_point& one) { return one.x <= 0 || (needs_y && one.y <= 0); });
  return points;
}

}  // namespace

std::string html_escaped(std::string_view text) {
  std::string escaped;
  for (const char c : printable(text)) {
    const bool is_markup = std::string_view{"&<>\"'"}.find(c) != std::string_view::npos;
    escaped += is_markup ? fmt::format("&#{};", static_cast<int>(c)) : std::string{c};
  }
  return escaped;
}

std::string svg_line(const char* style, double x1, double y1, double x2, double y2) {
  return fmt::format(R"(<line class="{}" x1="{:.1f}" y1="{:.1f}" x2="{:.1f}" y2="{:.1f}"/>)", style,
                     x1, y1, x2, y2);
}

std::string svg_text(const char* style, double x, double y, std::string_view words) {
  return fmt::format(R"(<text class="{}" x="{:.1f}" y="{:.1f}">{}</text>)", style, x, y,
                     html_escaped(words));
}

std::string to_svg(const log_log_plot& plot) {
  const auto points = drawable(plot.points);
  const auto curve = drawable(plot.curve);
  const auto marks = drawable(plot.marks, false);
  if (points.empty()) return {};
  std::vector<double> xs;
  std::vector<double> ys;
  for (const auto* group : {&points, &curve, &marks}) {
    for (const auto& one : *group) {
      xs.push_back(one.x);
      if (group != &marks) ys.push_back(one.y);
    }
  }
  if (plot.y_floor > 0)
    ys.insert(ys.end(), {plot.y_floor, plot.y_floor * std::pow(plot.y_base, 4)});
  const log_axis x{xs, 2, left, right};
  const log_axis y{ys, plot.y_base, bottom, top};

  auto svg = fmt::format(R"(<svg viewBox="0 0 {} {}" role="img" aria-label="{}">)", width, height,
                         html_escaped(plot.title));
  svg += svg_text("title", left, 18, plot.title);
  svg += svg_text("middle", (left + right) / 2, height - 4, "n");
  for (const double tick : x.ticks()) {
    svg += svg_line("grid", x.place(tick), top, x.place(tick), bottom) +
           svg_text("middle", x.place(tick), bottom + 16, fmt::format("{:.0f}", tick));
  }
  for (const double tick : y.ticks()) {
    const std::string or_less = tick == plot.y_floor ? "≤ " : "";
    svg += svg_line("grid", left, y.place(tick), right, y.place(tick)) +
           svg_text("end", left - 8, y.place(tick) + 4, or_less + plot.format_y(tick));
  }
  svg += R"(<polyline class="model" points=")";
  for (const auto& one : curve)
    svg += fmt::format("{:.1f},{:.1f} ", x.place(one.x), y.place(one.y));
  svg += R"("/>)";
  for (const auto& one : marks) {
    svg += svg_line("killed", x.place(one.x), top, x.place(one.x), bottom) +
           svg_text("killed middle", x.place(one.x), top - 2, "×");
  }
  if (!marks.empty()) {
    const double at = x.place(marks.front().x);
    const bool fits_left = at > width / 2;
    svg += svg_text(fits_left ? "killed end" : "killed", at + (fits_left ? -6 : 6), bottom - 8,
                    marks.front().label);
  }
  for (const auto& one : points) {
    svg += fmt::format(R"(<circle cx="{:.1f}" cy="{:.1f}" r="3.5"><title>{}</title></circle>)",
                       x.place(one.x), y.place(one.y), html_escaped(one.label));
  }
  return svg + "</svg>";
}

}  // namespace bulkhead::tools
