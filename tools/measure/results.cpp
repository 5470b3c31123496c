#include "tools/measure/results.hpp"

#include <fcntl.h>

#include <fmt/format.h>

#include "tools/common/io.hpp"
#include "tools/common/rows.hpp"
#include "tools/common/text.hpp"
#include "tools/common/verdicts.hpp"

namespace bulkhead::tools {
namespace {

nlohmann::ordered_json node_field(const std::string& name) {
  return or_null(name.empty() ? std::nullopt : std::optional{name});
}

/// A name as it is stored, which is not the name itself if that is not UTF-8.
std::string as_stored(const std::string& name) {
  return nlohmann::json::parse(json_line(name)).get<std::string>();
}

/// Rows from this machine have no name there, and those of release 1.0 no such field.
std::string stored_node(nlohmann::json& row) {
  return row["node"].is_string() ? row["node"].get<std::string>() : std::string{};
}

bool is_sound(nlohmann::json& row) {
  const auto is_time = [](const nlohmann::json& value) { return value.is_number() && value >= 0; };
  return row["name"].is_string() && row["status"].is_string() &&
         (row["node"].is_null() || row["node"].is_string()) &&
         (row["param"].is_null() || row["param"].is_number_unsigned()) &&
         (row["status"] != "ok" || is_time(row["per_call_ns"])) &&
         (row["spread_ns"].is_null() || is_time(row["spread_ns"]));
}

}  // namespace

bool has_parameter(const measurement_series& series) {
  return !series.rows.empty() && series.rows.front().param;
}

bool lost_its_node(const measurement& row) {
  return row.error && row.error->kind == failure_kind::node_lost;
}

bool is_unmeasured(const measurement& row) { return row.cut_off || lost_its_node(row); }

std::pair<double, std::optional<double>> ratio_of(const measurement& slower,
                                                  const measurement& faster) {
  const double ratio = slower.per_call_ns / faster.per_call_ns;
  if (!slower.spread_ns || !faster.spread_ns) return {ratio, std::nullopt};
  return {ratio, ratio * std::hypot(*slower.spread_ns / slower.per_call_ns,
                                    *faster.spread_ns / faster.per_call_ns)};
}

std::optional<bool> results_agree(const measurement& a, const measurement& b) {
  if (!a.result_hash || !b.result_hash) return std::nullopt;
  return a.result_hash == b.result_hash;
}

nlohmann::ordered_json measurement_row(const measurement& row) {
  const auto if_ok = [&](auto value) {
    return or_null(row.error ? std::nullopt : std::optional{value});
  };
  auto json = new_row("measurement");
  json["name"] = row.name;
  json["param"] = or_null(row.param);
  json["status"] = status_of(row.error);
  json["repeats"] = if_ok(row.repeats);
  json["total_ns"] = if_ok(row.total.count());
  json["per_call_ns"] = if_ok(row.per_call_ns);
  json["peak_bytes"] = or_null(row.peak_bytes > 0 ? std::optional{row.peak_bytes} : std::nullopt);
  json["result_hash"] = nullptr;
  if (row.result_hash) json["result_hash"] = fmt::format("{:#x}", *row.result_hash);
  json["spread_ns"] = or_null(row.spread_ns);
  json["trials_ns"] = row.trials_ns;
  json["message"] = or_null(row.error ? std::optional{row.error->message} : std::nullopt);
  json["cut_off"] = row.cut_off;
  json["node"] = node_field(row.node);
  return json;
}

nlohmann::ordered_json fit_row(const measurement_series& series) {
  auto json = new_row("fit");
  json["name"] = series.name;
  json["declared"] = or_null(series.declared);
  json["best"] = or_null(series.fit.best);
  json["consistent"] = or_null(series.fit.consistent);
  json["slope"] = or_null(series.fit.slope);
  json["node"] = node_field(series.node);
  return json;
}

nlohmann::ordered_json comparison_row(const measurement& a, const measurement& b) {
  const auto [ratio, spread] = ratio_of(b, a);
  auto json = new_row("comparison");
  json["a"] = a.name;
  json["b"] = b.name;
  json["param"] = or_null(a.param);
  json["ratio"] = ratio;
  json["ratio_spread"] = or_null(spread);
  json["results_agree"] = or_null(results_agree(a, b));
  json["node"] = node_field(a.node);
  return json;
}

baseline::baseline(const std::string& path) {
  const std::string remedy = "restore the file, or save a new one with --results";
  const file stored{path, O_RDONLY, "baseline"};
  auto lines = stored_rows(stored.fd(), path);
  while (const auto line = lines.next()) {
    auto row = parse_row(*line, lines, remedy);
    if (row["kind"] == "machine" && row["cpu"].is_string()) cpus_[stored_node(row)] = row["cpu"];
    if (!row["kind"].is_string() || row["kind"] == "job" ||
        (row["kind"] == "measurement" && !is_sound(row))) {
      throw user_error{lines.position() + " is not a whole measurement; " + remedy};
    }
    if (row["kind"] != "measurement" || row["status"] != "ok") continue;
    key where{row["name"].get<std::string>(), stored_node(row), std::nullopt};
    if (!row["param"].is_null()) where.param = row["param"].get<std::size_t>();
    times_[where] = {row["per_call_ns"],
                     row["spread_ns"].is_null() ? 0 : row["spread_ns"].get<double>()};
  }
}

baseline::key baseline::key_of(const measurement& row) {
  return {as_stored(row.name), as_stored(row.node), row.param};
}

bool baseline::has_series(const std::string& name, const std::string& node) const {
  const auto first = key_of({.name = name, .node = node});
  const auto found = times_.lower_bound(first);
  return found != times_.end() && found->first.name == first.name &&
         found->first.node == first.node;
}

std::set<std::string> baseline::nodes() const {
  std::set<std::string> names;
  for (const auto& stored : times_) names.insert(stored.first.node);
  return names;
}

std::string baseline::cpu_of(const std::string& node) const {
  const auto found = cpus_.find(as_stored(node));
  return found == cpus_.end() ? std::string{} : found->second;
}

std::optional<double> baseline::regression_of(const measurement& row, double threshold,
                                              double time_limit_ns) const {
  const auto found = times_.find(key_of(row));
  if (found == times_.end() || is_unmeasured(row)) return std::nullopt;
  const auto [before, spread] = found->second;
  bool regressed = true;
  if (!row.error) {
    const double noise = 3 * std::hypot(spread, row.spread_ns.value_or(0));
    // Other load only ever adds time, so even the fastest trial must be over the threshold.
    regressed = std::ranges::min(row.trials_ns) > before * (1 + threshold) &&
                row.per_call_ns - before > noise;
  } else if (row.error->kind == failure_kind::timeout) {
    regressed = time_limit_ns > 2 * before * (1 + threshold);  // The top rung is always close.
  }
  return regressed ? std::optional{before} : std::nullopt;
}

}  // namespace bulkhead::tools
