#include "tools/measure/tables.hpp"

#include <fmt/format.h>

#include "tools/common/terminal.hpp"
#include "tools/common/text.hpp"
#include "tools/measure/results.hpp"

namespace bulkhead::tools {

std::string format_time(double nanoseconds) {
  if (nanoseconds < 99.5) return fmt::format("{:.3g} ns", nanoseconds);
  return format_duration(std::chrono::nanoseconds{std::llround(nanoseconds)});
}

std::string format_spread(const measurement& row) {
  if (!row.spread_ns || row.per_call_ns <= 0) return {};
  return fmt::format("±{:.1f}%", 100 * *row.spread_ns / row.per_call_ns);
}

std::string label_of(const measurement& row) {
  return (row.param ? fmt::format("{} at n = {}", row.name, *row.param) : row.name) +
         (row.node.empty() ? "" : " on " + row.node);
}

std::string title_of(const measurement_series& series) {
  return label_of({.name = series.name, .node = series.node});
}

std::string verdict_of(const measurement_series& series) {
  const auto& fit = series.fit;
  auto best = "best fit: " + fit.best.value_or("the data cannot decide");
  if (!series.declared) return best;
  const auto* verdict = !fit.consistent   ? "undecided"
                        : *fit.consistent ? "consistent"
                                          : "INCONSISTENT";
  return fmt::format("declared {}: {}{}; {}", *series.declared, verdict,
                     fit.slope ? fmt::format(" (slope {:+.2f})", *fit.slope) : "", best);
}

std::string series_table(const measurement_series& series) {
  table rows{"rrrrr", {"n", "per call", "spread", "repeats", "peak memory"}};
  std::vector<std::string> cut_off;
  for (const auto& row : series.rows) {
    const auto n = row.param ? std::to_string(*row.param) : "-";
    if (row.cut_off) {
      cut_off.push_back(n);
    } else if (row.error) {
      rows.add({n, printable(to_string(*row.error))});
    } else {
      rows.add({n, format_time(row.per_call_ns), format_spread(row), std::to_string(row.repeats),
                format_size(row.peak_bytes)});
    }
  }
  auto text = printable(title_of(series)) + '\n';
  if (cut_off.size() < series.rows.size()) text += rows.render();
  if (!cut_off.empty()) {
    text += "  cut off by the deadline" +
            (has_parameter(series) ? ": n = " + joined(cut_off, ", ") : "") + '\n';
  }
  if (has_parameter(series)) text += "  " + printable(verdict_of(series)) + '\n';
  return text + '\n';
}

std::string format_ratio(const measurement& slower, const measurement& faster) {
  const auto [ratio, spread] = ratio_of(slower, faster);
  if (!std::isfinite(ratio)) return "-";
  return fmt::format("{:.2f}{}", ratio, spread ? fmt::format(" ± {:.2f}", *spread) : "");
}

}  // namespace bulkhead::tools
