#include "tools/driver/report/timeline_svg.hpp"

#include <algorithm>
#include <cmath>
#include <ctime>
#include <numeric>

#include <fmt/format.h>

#include "tools/common/text.hpp"
#include "tools/driver/report/time_axis.hpp"
#include "tools/driver/report/wording.hpp"
#include "tools/measure/plot.hpp"

namespace bulkhead::tools::reporting {
namespace {

constexpr double picture_width = 1080;
constexpr double plot_top = 22;

struct drawing {
  time_axis axis;
  std::string shapes{};
  double bottom = 0;
  std::string caption{};
};

std::string svg_box(std::size_t shade, double x, double y, double width, double height,
                    std::string_view tip = {}) {
  return fmt::format(R"(<rect class="{}" x="{:.1f}" y="{:.1f}" width="{:.1f}" height="{:.1f}"{})",
                     shade_classes.at(shade), x, y, width, height,
                     tip.empty() ? "/>" : "><title>" + html_escaped(tip) + "</title></rect>\n");
}

/// Inputs tend to begin alike, so a short beginning would say nothing.
std::string label_for(std::string_view input, double width) {
  constexpr double letter_width = 6.7;
  const auto room = static_cast<std::size_t>(std::clamp(width / letter_width - 1, 0.0, 60.0));
  if (display_width(input) > room) input.remove_prefix(input.rfind('/') + 1);
  return display_width(input) <= room || room >= 24 ? shortened(input, room) : "";
}

drawing each_job(const timeline& line) {
  auto runs = line.runs();
  std::ranges::stable_sort(runs, {}, &timeline::run::start);
  std::vector<time_axis::span> busy;
  std::vector<double> free_at;
  std::vector<double> lanes;
  for (const auto& run : runs) {
    busy.emplace_back(run.start, run.end());
    // A row gets its time a moment after the job's end, when the next job may already have begun.
    const double slack = std::min(0.05, (run.end() - run.start) / 4) + 1e-6;
    const auto free_by = [&](double moment) {
      return std::ranges::find_if(free_at, [&](double at) { return at <= moment; });
    };
    auto lane = free_by(run.start + 1e-6);
    if (lane == free_at.end()) lane = free_by(run.start + slack);
    if (lane == free_at.end()) lane = free_at.emplace(lane);
    *lane = run.end();
    lanes.push_back(static_cast<double>(lane - free_at.begin()));
  }
  const auto lane_count = static_cast<double>(free_at.size());
  const double pitch = std::clamp(400 / lane_count, 0.5, 24.0);
  drawing made{.axis = {std::move(busy), 16, picture_width - 24},
               .bottom = plot_top + pitch * lane_count,
               .caption = "Point at a bar for its job."};
  // Failures go on top, since a short bar is drawn wider than its time.
  std::string failures;
  for (std::size_t at = 0; at < runs.size(); ++at) {
    const auto& job = runs[at].job;
    const double x = made.axis.place(runs[at].start);
    const double y = plot_top + pitch * lanes[at];
    const double width = made.axis.place(runs[at].end()) - x;
    const auto input = printable(job.input);
    auto tip = fmt::format("{}: {}, {}, {}", shortened(input, 80), job.status,
                           amount_of(job, wall_time), amount_of(job, peak_memory));
    if (job.attempts > 1) tip += fmt::format(", attempt {}", job.attempts);
    auto& layer = job.is_ok() ? made.shapes : failures;
    layer += svg_box(shade_of(job.status), x, y, std::max(width - 0.7, job.is_ok() ? 0.6 : 2.0),
                     pitch * 0.88, tip);
    if (const auto label = label_for(input, width); pitch >= 16 && !label.empty()) {
      layer += svg_text("label", x + 4, y + pitch * 0.44 + 4, label);
    }
  }
  made.shapes += failures;
  return made;
}

drawing running_jobs(const timeline& line) {
  constexpr double height = 180;
  constexpr double floor = plot_top + height;
  constexpr double left = 48;
  const double slice_s = line.slice_s();
  std::vector<time_axis::span> busy;
  double tallest = 1;
  for (const auto& [at, slice] : line.slices()) {
    busy.emplace_back(static_cast<double>(at) * slice_s, static_cast<double>(at + 1) * slice_s);
    const double running = std::reduce(slice.busy_s.begin(), slice.busy_s.end()) / slice_s;
    tallest = std::max(tallest, std::ceil(running - 0.01));
  }
  drawing made{
      .axis = {busy, left, picture_width - 24},
      .bottom = floor + 6 * shade_classes.size(),
      .caption = fmt::format("Too many to draw one by one: each column shows how many were "
                             "running, on average over {}, and the marks below it show "
                             "where failures ended.",
                             long_time(slice_s))};
  made.shapes = svg_text("end", left - 6, plot_top + 4, fmt::format("{:.0f}", tallest)) +
                svg_text("end", left - 6, floor, "0");
  for (auto span = busy.begin(); const auto& [at, slice] : line.slices()) {
    const double x = made.axis.place(span->first);
    const double width = made.axis.place(span++->second) - x + 0.1;
    std::vector<std::string> endings;
    std::string boxes;
    double y = floor;
    for (std::size_t shade = 0; shade < shade_classes.size(); ++shade) {
      const double part = height * slice.busy_s[shade] / slice_s / tallest;
      if (part > 0) boxes += svg_box(shade, x, y -= part, width, part);
      if (slice.ended[shade] == 0) continue;
      endings.push_back(with_commas(slice.ended[shade]) + ' ' + shade_names[shade]);
      if (shade > 0) boxes += svg_box(shade, x, floor + 6 * static_cast<double>(shade), width, 5);
    }
    made.shapes += fmt::format("<g><title>ended: {}</title>{}</g>\n",
                               endings.empty() ? "none" : joined(endings, ", "), boxes);
  }
  return made;
}

std::string legend_of(const timeline& line) {
  std::string html = R"(<p class="legend">)";
  for (std::size_t shade = 0; shade < shade_classes.size(); ++shade) {
    const auto has_it = [&](const auto& entry) { return entry.second.ended[shade] > 0; };
    if (std::ranges::none_of(line.slices(), has_it)) continue;
    html += fmt::format(R"(<span><i class="{}"></i>{}</span>)", shade_classes[shade],
                        shade_names[shade]);
  }
  return html + "</p>\n";
}

std::string utc(double moment) {
  const auto whole = static_cast<std::time_t>(moment);
  std::tm parts{};
  std::array<char, 40> text{};
  if (::gmtime_r(&whole, &parts) != nullptr)
    std::strftime(text.data(), text.size(), "%F %T", &parts);
  return text.data();
}

/// Without an `origin`, the times are true ones.
std::string figure_of(const timeline& line, std::string origin = {}) {
  if (line.size() == 0) return {};
  const auto made = line.runs().empty() ? running_jobs(line) : each_job(line);
  if (origin.empty()) {
    origin = fmt::format("{} from {} to {} UTC{}.", counted(line.size(), "run"),
                         utc(line.first_start()), utc(line.last_end()),
                         made.axis.has_pauses() ? ", with long pauses left out" : "");
  }
  return fmt::format(R"(<p>{} {}</p><div class="wide"><svg viewBox="0 0 {} {:.0f}" role="img" )"
                     R"(aria-label="Timeline of the jobs">{}{}</svg></div>{})",
                     origin, made.caption, picture_width, made.bottom + 24,
                     made.axis.to_svg(plot_top, made.bottom), made.shapes, legend_of(line));
}

}  // namespace

std::string timeline_figures(const timelines& runs) {
  return figure_of(runs.reconstructed,
                   fmt::format("<b>This timeline is reconstructed.</b> The rows do not say when {} "
                               "took place, so they are laid end to end, {} at a time, as their "
                               "order suggests. Only the lengths are true.",
                               counted(runs.reconstructed.size(), "run"), runs.lanes())) +
         figure_of(runs.recorded);
}

}  // namespace bulkhead::tools::reporting
