#pragma once

#include <optional>
#include <string>
#include <vector>

#include <bulkhead/measure.hpp>

namespace bulkhead::tools {

/// The position of the next `{n}` that is not the shell's own `${n}`.
std::size_t find_parameter(const std::string& line, std::size_t from = 0);

/// One command line at one parameter, and its runs so far.
class timed_command {
 public:
  /// `{n}` in `line` stands for `param`.
  timed_command(const std::string& line, std::optional<std::size_t> param);

  bool has_failed() const { return row_.error.has_value(); }
  void run_once(runtime& rt, const run_options& limits, bool is_warm_up);

  /// After at least one run. `per_call_ns` is the median wall time.
  measurement row() const;
  /// What a command's row has that a function's has not.
  nlohmann::ordered_json more_fields() const;
  /// An element of "results", as hyperfine's --export-json writes it.
  nlohmann::ordered_json as_hyperfine_result() const;
  double mean_cpu_ns() const;

 private:
  std::vector<double> seconds_of(std::chrono::nanoseconds usage::* part) const;
  std::vector<std::size_t> peaks() const;

  std::string line_;
  command command_;
  measurement row_;
  std::vector<usage> runs_;
  bool has_warned_ = false;
};

}  // namespace bulkhead::tools
