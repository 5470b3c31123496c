#include "tools/measure/suite.hpp"

#include <charconv>
#include <sstream>

#include <fmt/format.h>

#include "tools/common/rows.hpp"
#include "tools/common/text.hpp"
#include "tools/measure/report.hpp"
#include "tools/measure/tables.hpp"

namespace bulkhead::tools {
namespace {

double parse_percentage(const std::string& text) {
  double percent = -1;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), percent);
  const std::string_view rest{end, text.data() + text.size()};
  if (!(percent >= 0 && percent < 1e9) || rest != "%") {
    throw user_error{"'" + text + "' is not a percentage; write it like 10%"};
  }
  return percent / 100;
}

/// Earlier results may be replaced. Any other file is more likely a slip.
void check_replaceable(const std::string& path) {
  std::error_code missing;
  if (!std::filesystem::is_regular_file(path, missing)) return;
  try {
    const baseline earlier{path};
  } catch (const user_error& error) {
    const std::string why = error.what();
    throw user_error{"--results would replace a file that holds something else (" +
                     why.substr(0, why.find(';')) + "); name another, or remove it"};
  }
}

}  // namespace

bool is_same_file(const std::string& one, const std::string& other) {
  namespace fs = std::filesystem;
  std::error_code missing;
  const auto resolved = [&](const std::string& path) {
    return fs::weakly_canonical(fs::absolute(path, missing), missing);
  };
  return one == other || fs::equivalent(one, other, missing) ||
         (!resolved(one).empty() && resolved(one) == resolved(other));
}

void suite_options::check_apart(const std::string& option, const std::string& path) const {
  if (is_same_file(path, baseline) || is_same_file(path, results)) {
    throw user_error{option + " would write over the rows in '" + path + "'; name another file"};
  }
}

void suite_options::add_to(command_line& line) {
  line.count("--min-param", min_param, 0, "the first rung of the ladder (default 1)");
  line.count("--max-param", max_param, 0, "no rung is larger (default 1048576)");
  line.text("--params", "N,N...", "measure these instead of a ladder", [this](const auto& list) {
    std::istringstream numbers{list + ','};
    for (std::string one; std::getline(numbers, one, ',');) params.push_back(parse_count(one, 0));
  });
  line.flag("--json", json, "print rows of JSON instead of tables");
  line.path("--results", results, "save the rows, with the machine and compiler");
  line.path("--baseline", baseline, "exit 1 if slower than these saved results");
  line.text("--threshold", "PERCENT", "how much slower is a regression (default 10%)",
            [this](const std::string& text) { threshold = parse_percentage(text); });
  line.path("--report", report, "write an HTML page with plots");
}

suite::suite(const suite_options& options, const std::string& compiler)
    : options_{options}, machines_(1, machine_row(compiler)), lines_{json_line(machines_.front())} {
  if (!options.baseline.empty() && baseline_.emplace(options.baseline).is_empty()) {
    throw user_error{"the baseline '" + options.baseline +
                     "' has no measurement that is ok; save one with --results"};
  }
  if (!options.results.empty()) {
    check_replaceable(options.results);
    results_.emplace(options.results, "results file");
  }
  if (!options.report.empty()) {
    options.check_apart("--report", options.report);
    report_.emplace(options.report, "report");
  }
}

const machine& suite::place(const std::vector<std::string>& names,
                            const std::vector<machine>& offered, runtime& rt) {
  const auto earlier = std::ranges::find_if(offered, [&](const machine& one) {
    return baseline_ && std::ranges::any_of(names, [&](const std::string& name) {
             return baseline_->has_series(name, one.name);
           });
  });
  const auto& chosen = earlier != offered.end() ? *earlier : offered[turn_++ % offered.size()];
  if (std::ranges::none_of(machines_,
                           [&](const auto& row) { return node_of(row) == chosen.name; })) {
    lines_ += json_line(machines_.emplace_back(node_row(machines_.front(), rt, chosen)));
  }
  return chosen;
}

void suite::add(const measurement& row, const nlohmann::ordered_json& more_fields) {
  auto json = measurement_row(row);
  if (!more_fields.is_null()) json.update(more_fields);
  say(json, {});
}

void suite::add(measurement_series series, bool show_table) {
  if (has_parameter(series)) say(fit_row(series), {});
  if (show_table) say({}, series_table(series));
  series_.push_back(std::move(series));
}

void suite::say(const nlohmann::ordered_json& row, std::string_view text) {
  const auto line = row.is_null() ? std::string{} : json_line(row);
  lines_ += line;
  status_.clear();
  print(options_.json ? line : text);
}

bool suite::finish(std::optional<std::chrono::nanoseconds> time_limit) {
  status_.clear();
  const bool usable = has_usable_rows();
  if (report_) report_->commit(html_report(series_, machines_));
  // Earlier results give way only to usable ones, and a baseline only to a whole run that met it.
  const bool replaces_baseline = results_ && is_same_file(options_.results, options_.baseline);
  if (results_ && !replaces_baseline && (usable || !std::filesystem::exists(options_.results))) {
    results_->commit(lines_);
  }
  const auto limit = time_limit.value_or(std::chrono::nanoseconds::max());
  const bool passed = (!baseline_ || holds_up_to_baseline(static_cast<double>(limit.count()))) &&
                      usable && kept_its_nodes();
  const bool is_whole = std::ranges::none_of(series_, [](const measurement_series& series) {
    return std::ranges::any_of(series.rows, &measurement::cut_off);
  });
  if (replaces_baseline && passed && is_whole) {
    results_->commit(lines_);
  } else if (replaces_baseline) {
    complain("the baseline is kept as it was");
  }
  return passed;
}

void suite::finish_interrupted() {
  status_.clear();
  if (report_) report_->commit(html_report(series_, machines_));
  if (!results_) return;
  // Results serve as baselines, so half a suite must not replace a whole one.
  std::error_code missing;
  if (!std::filesystem::is_regular_file(options_.results, missing)) return results_->commit(lines_);
  complain("the suite was interrupted, so '" + options_.results + "' is kept as it was");
}

bool suite::has_usable_rows() const {
  const measurement* first_failed = nullptr;
  for (const auto& series : series_) {
    for (const auto& row : series.rows) {
      if (!row.error) return true;
      if (first_failed == nullptr) first_failed = &row;
    }
  }
  if (first_failed != nullptr) {
    complain("no usable measurement; the first, " + label_of(*first_failed) + ", gave " +
             to_string(*first_failed->error));
  }
  return false;
}

bool suite::kept_its_nodes() const {
  std::vector<std::string> unfinished;
  for (const auto& series : series_) {
    if (std::ranges::any_of(series.rows, lost_its_node)) unfinished.push_back(title_of(series));
  }
  if (unfinished.empty()) return true;
  complain("a node was lost, so measure these again: " + shortened(joined(unfinished, ", "), 300));
  return false;
}

void suite::note_other_cpus() const {
  for (const auto& row : machines_) {
    const auto node = node_of(row);
    const auto before = baseline_->cpu_of(node);
    if (before.empty() || row["cpu"] == before ||
        std::ranges::count(series_, node, &measurement_series::node) == 0) {
      continue;
    }
    complain(fmt::format("the baseline{} was measured on another CPU: {}",
                         node.empty() ? "" : " of " + node, before));
  }
}

bool suite::holds_up_to_baseline(double time_limit_ns) {
  std::size_t compared = 0;
  std::size_t regressions = 0;
  std::vector<std::string> unmatched;
  for (const auto& series : series_) {
    for (const auto& row : series.rows) {
      if (baseline_->has(row) && !is_unmeasured(row)) ++compared;
      if (!baseline_->has(row) && !row.error) unmatched.push_back(label_of(row));
      const auto before = baseline_->regression_of(row, options_.threshold, time_limit_ns);
      if (!before) continue;
      ++regressions;
      complain(fmt::format("regression: {} took {}, and now {}", label_of(row),
                           format_time(*before),
                           row.error ? "gives " + to_string(*row.error)
                                     : fmt::format("{} (+{:.0f}%)", format_time(row.per_call_ns),
                                                   100 * (row.per_call_ns / *before - 1))));
    }
  }
  note_other_cpus();
  if (!unmatched.empty())
    complain("not in the baseline: " + shortened(joined(unmatched, ", "), 300));
  if (compared == 0) {
    const auto nodes = baseline_->nodes();
    if (std::ranges::none_of(series_, [&](const auto& one) { return nodes.contains(one.node); })) {
      std::vector<std::string> names;
      for (const auto& node : nodes) names.push_back(node.empty() ? "this machine" : node);
      throw user_error{"the baseline '" + options_.baseline + "' is from " + joined(names, ", ") +
                       ", and machines are not compared; measure there, or save a new one"};
    }
    throw user_error{"the baseline '" + options_.baseline +
                     "' has none of the names and parameters that were measured"};
  }
  complain(
      fmt::format("{} of {} measurements regressed against the baseline", regressions, compared));
  return regressions == 0;
}

}  // namespace bulkhead::tools
