#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include <bulkhead/measure.hpp>

#include "tools/common/terminal.hpp"
#include "tools/driver/timing/contender.hpp"
#include "tools/driver/timing/untimed_commands.hpp"

namespace bulkhead::tools {

/// How every command of one `measure` is run.
struct timing_rules {
  runtime& rt;
  run_options limits;
  /// Runs that exit with an error or die of a signal count as any other.
  bool ignores_failure;
  /// To be cleared before a notice.
  status_line& progress;
  /// The node that `limits` keeps them on; empty for this machine.
  std::string node{};

  bool is_out_of_time() const {
    return limits.stop.stop_requested() || std::chrono::steady_clock::now() >= limits.deadline;
  }
};

/// One of a command's runs, or of its warm-ups.
struct run_number {
  /// From 1.
  std::size_t number = 1;
  std::size_t of = 1;
  bool is_warm_up = false;
};

/// One contender at one parameter, and its runs so far.
class timed_command {
 public:
  /// `{n}` stands for `param`. The rules must outlive this.
  timed_command(const contender& which, std::optional<std::size_t> param,
                const timing_rules& rules);

  void set_up();
  void run_once(run_number which);
  /// Also after a failed run, but not after a failed set-up, whose files may not be its own.
  void clean_up();

  const contender& lines() const { return lines_; }
  bool has_failed() const { return row_.error.has_value(); }
  bool has_times() const { return !has_failed() && !runs_.empty(); }
  /// A --setup, --prepare or --cleanup failed, or the clean-up had to be left out.
  bool has_untimed_failure() const { return has_untimed_failure_; }

  /// After at least one run. `per_call_ns` is the median wall time.
  measurement row() const;
  /// What a command's row has that a function's has not.
  nlohmann::ordered_json more_fields() const;
  /// An element of "results", as hyperfine's --export-json writes it.
  nlohmann::ordered_json as_hyperfine_result() const;
  double mean_cpu_ns() const;

 private:
  bool run_untimed(const std::string& option, const std::string& line);
  void fail(failure error, const usage& cost);
  void warn_once(bool& has_warned, const std::string& message);
  std::vector<double> seconds_of(std::chrono::nanoseconds usage::* part) const;
  std::vector<std::size_t> peaks() const;

  const timing_rules& rules_;
  contender lines_;
  command command_;
  measurement row_;
  /// From a set-up that worked until the clean-up.
  std::unique_ptr<untimed_commands> untimed_;
  std::vector<usage> runs_;
  std::vector<int> exit_codes_;
  run_number current_;
  /// A run or a warm-up has succeeded.
  bool has_worked_ = false;
  bool has_untimed_failure_ = false;
  bool warned_of_leftovers_ = false;
  bool warned_of_status_ = false;
};

}  // namespace bulkhead::tools
