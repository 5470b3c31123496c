#include "tools/measure/report.hpp"

#include <fmt/format.h>

#include "tools/common/text.hpp"
#include "tools/measure/machines.hpp"
#include "tools/measure/plot.hpp"
#include "tools/measure/results.hpp"
#include "tools/measure/tables.hpp"

namespace bulkhead::tools {
namespace {

constexpr std::string_view page_head = R"(<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<style>
:root { color-scheme: light dark; --ink: #1d2430; --faint: #5d6878; --rule: #dfe3e9;
        --data: #1f62b8; --model: #d98a00; --good: #1a7a3e; --bad: #c22f2f; }
@media (prefers-color-scheme: dark) {
  :root { --ink: #e4e8ee; --faint: #9ca7b6; --rule: #39404b; --data: #6fb0ff; --good: #5fcf8a;
          --bad: #ff8080; } }
body { font: 15px/1.5 system-ui, sans-serif; color: var(--ink); max-width: 1080px;
       margin: 2em auto; padding: 0 1em; }
h1, h2 { margin: 0; overflow-wrap: anywhere; }
p { margin: .2em 0 .8em; color: var(--faint); }
section { border-top: 1px solid var(--rule); padding: 1em 0; }
.good { color: var(--good); } .bad { color: var(--bad); }
.plots { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(380px, 100%), 1fr)); }
svg text { font-size: 11px; fill: var(--faint); }
svg .title { font-size: 13px; fill: var(--ink); }
svg .middle { text-anchor: middle; } svg .end { text-anchor: end; }
svg .grid { stroke: var(--rule); }
svg .model { fill: none; stroke: var(--model); stroke-width: 2; }
svg line.killed { stroke: var(--bad); stroke-dasharray: 4 3; }
svg text.killed { fill: var(--bad); font-size: 13px; }
svg circle { fill: var(--data); }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: .1em .8em; text-align: right; } td.bad { text-align: left; }
</style>
)";

/// A cgroup is charged in batches, for each CPU, so its peak is no more exact than this.
constexpr auto memory_resolution = static_cast<double>(1_MiB);

/// On a logarithmic axis those batches would look like a sawtooth. So small peaks are drawn at the
/// resolution, and a fall by less than half of it is drawn level. The labels keep the readings.
void level_out(std::vector<plot_point>& peaks) {
  double level = memory_resolution;
  for (auto& one : peaks) {
    if (one.y > level || one.y < level - memory_resolution / 2) {
      level = std::max(one.y, memory_resolution);
    }
    one.y = level;
  }
}

std::string plots_of(const measurement_series& series) {
  log_log_plot time{.title = "Time per call", .format_y = format_time};
  log_log_plot memory{
      .title = "Peak memory, to within 1 MiB",
      .y_base = 2,
      .format_y = [](double bytes) { return format_size(static_cast<std::size_t>(bytes)); },
      .y_floor = memory_resolution};
  if (series.fit.best) time.title += ", with the " + *series.fit.best + " model as a line";
  for (const auto& [n, nanoseconds] : series.fit.curve) time.curve.push_back({n, nanoseconds});
  for (const auto& row : series.rows) {
    const auto n = static_cast<double>(row.param.value_or(0));
    if (row.error && !row.cut_off)
      time.marks.push_back({n, 0, std::string{to_string(row.error->kind)}});
    if (row.error) continue;
    const auto at = fmt::format("n = {}: ", n);
    time.points.push_back({n, row.per_call_ns, at + format_time(row.per_call_ns)});
    memory.points.push_back(
        {n, static_cast<double>(row.peak_bytes), at + format_size(row.peak_bytes)});
  }
  level_out(memory.points);
  memory.marks = time.marks;
  return R"(<div class="plots">)" + to_svg(time) + to_svg(memory) + "</div>\n";
}

std::string table_of(const measurement_series& series) {
  std::string html = "<table><tr><th>n<th>per call<th>spread<th>peak memory\n";
  for (const auto& row : series.rows) {
    html += "<tr><td>" + (row.param ? std::to_string(*row.param) : "-");
    html += row.error ? R"(<td class="bad" colspan="3">)" + html_escaped(to_string(*row.error))
                      : fmt::format("<td>{}<td>{}<td>{}", format_time(row.per_call_ns),
                                    format_spread(row), format_size(row.peak_bytes));
    html += '\n';
  }
  return html + "</table>";
}

std::string section_of(const measurement_series& series) {
  auto html = "<section><h2>" + html_escaped(title_of(series)) + "</h2>\n";
  if (!has_parameter(series)) return html + table_of(series) + "</section>\n";
  const auto& consistent = series.fit.consistent;
  const bool any_ok = std::ranges::any_of(series.rows, [](const auto& row) { return !row.error; });
  return html + fmt::format(
                    "<p class=\"{}\">{}</p>\n{}<details{}><summary>Rows</summary>{}"
                    "</details></section>\n",
                    !consistent   ? ""
                    : *consistent ? "good"
                                  : "bad",
                    html_escaped(verdict_of(series)), plots_of(series), any_ok ? "" : " open",
                    table_of(series));
}

}  // namespace

std::string page_start(std::string_view title, std::string_view more_head) {
  return fmt::format("{0}<title>{1}</title>\n{2}<h1>{1}</h1>\n", page_head, html_escaped(title),
                     more_head);
}

std::string html_report(const std::vector<measurement_series>& suite,
                        const std::vector<nlohmann::ordered_json>& machines) {
  auto html = page_start("Bulkhead measurements");
  for (const auto& row : machines) {
    if (std::ranges::count(suite, node_of(row), &measurement_series::node) == 0) continue;
    std::vector<std::string> facts;
    for (const auto* field : {"node", "cpu", "kernel", "compiler", "date"}) {
      if (row[field].is_string()) facts.push_back(row[field]);
    }
    html += "<p>" + html_escaped(joined(facts, " · ")) + "</p>\n";
  }
  for (const auto& series : suite) html += section_of(series);
  return html + "</html>\n";
}

}  // namespace bulkhead::tools
