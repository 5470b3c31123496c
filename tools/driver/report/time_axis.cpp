#include "tools/driver/report/time_axis.hpp"

#include <algorithm>
#include <cmath>

#include <fmt/format.h>

#include "tools/driver/report/wording.hpp"
#include "tools/measure/plot.hpp"

namespace bulkhead::tools::reporting {
namespace {

double length_of(const time_axis::span& one) { return one.second - one.first; }

using time_unit = std::pair<double, const char*>;

time_unit unit_for(double length) {
  if (length > 3 * 3600) return {3600, "h"};
  if (length > 3 * 60) return {60, "min"};
  return length > 1 ? time_unit{1, "s"} : time_unit{1e-3, "ms"};
}

double tick_step(double length, double unit) {
  constexpr double most_ticks = 10;
  const double power = unit * std::pow(10, std::floor(std::log10(length / unit / most_ticks)));
  for (const int step : {1, 2, 5}) {
    if (length / (power * step) <= most_ticks) return power * step;
  }
  return power * 10;
}

}  // namespace

time_axis::time_axis(std::vector<span> busy, double left, double right)
    : left_{left}, right_{right} {
  std::ranges::sort(busy);
  first_ = busy.front().first;
  double last = first_;
  for (const auto& [start, end] : busy) {
    if (start > last) pauses_.emplace_back(last, start);
    last = std::max(last, end);
  }
  // A few, and each long beside all that remains. Steady gaps between jobs are worth seeing.
  constexpr std::size_t most_pauses = 12;
  std::ranges::sort(pauses_, std::greater{}, length_of);
  pauses_.resize(std::min(pauses_.size(), most_pauses));
  length_ = last - first_;
  for (const auto& pause : pauses_) length_ -= length_of(pause);
  while (!pauses_.empty() && length_of(pauses_.back()) < std::max(1.0, length_ / 4)) {
    length_ += length_of(pauses_.back());
    pauses_.pop_back();
  }
  std::ranges::sort(pauses_);
  length_ = std::max(length_, 1e-4);
}

double time_axis::place(double moment) const {
  double elapsed = moment - first_;
  for (const auto& [from, to] : pauses_) elapsed -= std::clamp(moment, from, to) - from;
  return left_ + (right_ - left_) * elapsed / length_;
}

std::string time_axis::to_svg(double top, double bottom) const {
  std::string svg;
  const auto [unit, unit_name] = unit_for(length_);
  const double step = tick_step(length_, unit);
  for (int tick = 0; tick * step <= length_; ++tick) {
    const double x = left_ + (right_ - left_) * tick * step / length_;
    svg +=
        svg_line("grid", x, top, x, bottom + 4) +
        svg_text("middle", x, bottom + 17, fmt::format("{:g} {}", tick * step / unit, unit_name));
  }
  constexpr double label_width = 90;
  double labelled = -label_width;
  for (const auto& pause : pauses_) {
    const double x = place(pause.first);
    svg += svg_line("pause", x, top - 6, x, bottom);
    if (x < labelled + label_width) continue;
    labelled = std::clamp(x, left_ + 10, right_ - 20);
    svg += svg_text("middle", labelled, top - 9, long_time(length_of(pause)) + " pause");
  }
  return svg;
}

}  // namespace bulkhead::tools::reporting
