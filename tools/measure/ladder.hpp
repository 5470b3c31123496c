#pragma once

#include <cstddef>
#include <deque>
#include <optional>
#include <vector>

#include <bulkhead/measure.hpp>

namespace bulkhead::tools {

/// Decides which parameter is measured next.
class ladder {
 public:
  /// The one rung of a benchmark without a parameter.
  ladder() = default;
  /// Doubles from `min_param` to `max_param` and stops at the first failure. An `exponential` one
  /// then fills in equal steps below its top. A list of `params` is measured in full instead.
  ladder(const benchmark_options& range, bool exponential);

  bool is_done() const { return ahead_.empty(); }
  std::optional<std::size_t> param() const { return ahead_.front(); }
  /// Moves on from `param()`. Rungs that the deadline cut off are all listed.
  void advance(const measurement& row);

 private:
  void fill_between(std::size_t low, std::size_t high);

  std::deque<std::optional<std::size_t>> ahead_{std::nullopt};
  bool stops_at_failure_ = false;
  bool fills_in_ = false;
  std::vector<std::size_t> passed_;
};

/// Why no ladder can be made of this range, if none can.
std::optional<std::string> check_range(const benchmark_options& range);

/// Sorts the rows, which are all from one machine, and fits those that are ok.
measurement_series make_series(std::string name, const std::optional<complexity>& declared,
                               std::vector<measurement> rows);

/// Fills in the median and the spread from `trials_ns`.
void summarize_trials(measurement& row);

/// Records a failed trial. One that the deadline ended says nothing about the function.
void record_failure(measurement& row, failure error, const usage& cost);

}  // namespace bulkhead::tools
