#include "tools/measure/ladder.hpp"

#include "tools/common/verdicts.hpp"
#include "tools/measure/statistics.hpp"

namespace bulkhead::tools {

ladder::ladder(const benchmark_options& range, bool exponential)
    : ahead_{range.params.begin(), range.params.end()},
      stops_at_failure_{range.params.empty()},
      fills_in_{exponential && range.params.empty()} {
  std::ranges::sort(ahead_);
  ahead_.erase(std::unique(ahead_.begin(), ahead_.end()), ahead_.end());
  if (!ahead_.empty()) return;
  for (auto n = range.min_param;; n = std::max<std::size_t>(2 * n, 1)) {
    ahead_.emplace_back(n);
    if (n > range.max_param / 2 || n == range.max_param) break;
  }
}

void ladder::advance(const measurement& row) {
  const auto done = ahead_.front();
  ahead_.pop_front();
  if (row.cut_off || !done) return;
  if (row.error && stops_at_failure_) ahead_.clear();
  if (ahead_.empty() && !passed_.empty() && std::exchange(fills_in_, false)) {
    fill_between(passed_.back(), *done);
  }
  passed_.push_back(*done);
}

void ladder::fill_between(std::size_t low, std::size_t high) {
  constexpr std::size_t steps = 16;
  const auto step = std::max<std::size_t>((high - low) / steps, 1);
  for (auto n = low + step; n < high; n += step) ahead_.emplace_back(n);
}

std::optional<std::string> check_range(const benchmark_options& range) {
  if (!range.params.empty() || range.min_param <= range.max_param) return std::nullopt;
  return "the smallest parameter, " + std::to_string(range.min_param) + ", is above the largest, " +
         std::to_string(range.max_param) + "; change one of them";
}

measurement_series make_series(std::string name, const std::optional<complexity>& declared,
                               std::vector<measurement> rows) {
  std::ranges::sort(rows, {}, &measurement::param);
  std::vector<timing> timings;
  for (const auto& row : rows) {
    if (!row.error && row.param)
      timings.push_back({static_cast<double>(*row.param), row.per_call_ns});
  }
  auto node = rows.empty() ? std::string{} : rows.front().node;
  return {std::move(name), declared ? std::optional{declared->name()} : std::nullopt,
          std::move(rows), fit_complexity(std::move(timings), declared), std::move(node)};
}

void summarize_trials(measurement& row) {
  row.per_call_ns = median_of(row.trials_ns);
  row.spread_ns = deviation_of(row.trials_ns);
}

void record_failure(measurement& row, failure error, const usage& cost) {
  error.index.reset();
  row.cut_off = is_deadline(error);
  if (row.cut_off) error.message = "cut off by the deadline";
  row.error = std::move(error);
  row.peak_bytes = std::max(row.peak_bytes, cost.peak_bytes);
}

}  // namespace bulkhead::tools
