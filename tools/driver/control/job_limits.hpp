#pragma once

#include <csignal>
#include <optional>
#include <string>
#include <vector>

#include <bulkhead/bulkhead.hpp>

#include "tools/common/command_line.hpp"
#include "tools/driver/control/node_roster.hpp"
#include "tools/driver/input/job_template.hpp"

namespace bulkhead::tools {

/// The options that say how jobs are contained, which `run`, `map` and `measure` share.
class job_limits {
 public:
  void add_to(command_line& line);
  /// Growing caps and the jobserver, which would spoil a measurement.
  void add_sharing_to(command_line& line);
  void add_budget_to(command_line& line);
  /// What timeout(1) offers.
  void add_signals_to(command_line& line);

  /// Has room for `jobs` and one level of nesting, unless --slots says otherwise. Without a number
  /// it joins make's jobserver. `options` brings the nodes and the hooks.
  runtime make_runtime(std::optional<std::size_t> jobs, runtime_options options = {}) const;
  /// Throws if no job could start, and says so if the cap will only be sampled.
  void check(runtime& rt) const;
  /// Moves the paths with placeholders to `each`. With a header, any name in braces may be one.
  void hand_over_paths(job_recipe& each, bool has_header);
  /// The deadline counts from when this object was made.
  run_options for_run(std::size_t jobs = 1) const;
  /// Where caps are to be found, the machines' own budgets say what they start from and grow to.
  void fit_caps_to(node_roster& nodes, run_options& options);
  /// For a run whose caps grow.
  std::size_t largest_cap() const {
    return std::min(memory_up_to_.value_or(SIZE_MAX), total_memory_.value_or(SIZE_MAX));
  }
  bool offers_jobserver() const { return jobserver_; }

  bool caps_grow() const { return memory_up_to_ || (total_memory_ && !memory_); }
  /// What a job is sent at a time limit.
  int first_signal() const { return signal_.value_or(SIGTERM); }

  bool quiet = false;
  /// A job that its time limit has ended keeps its own exit status.
  bool preserves_status = false;

 private:
  bool is_capped() const { return memory_ || total_memory_; }
  void check_caps(bool is_budget_known) const;
  void start_caps_at(std::size_t share, run_options& options) const;

  std::chrono::steady_clock::time_point started_ = std::chrono::steady_clock::now();
  std::optional<std::size_t> memory_;
  std::optional<std::size_t> memory_up_to_;
  std::optional<std::size_t> total_memory_;
  /// Set if that was a percentage.
  std::optional<double> memory_share_;
  std::optional<std::chrono::nanoseconds> timeout_;
  std::optional<std::chrono::nanoseconds> deadline_;
  std::optional<std::chrono::nanoseconds> kill_grace_;
  std::optional<std::chrono::nanoseconds> linger_;
  std::optional<std::chrono::nanoseconds> cpu_time_;
  std::optional<std::size_t> max_processes_;
  std::optional<int> signal_;
  mechanism mechanism_ = mechanism::automatic;
  std::string cgroup_root_;
  std::optional<std::size_t> slots_;
  bool jobserver_ = false;
  bool no_jobserver_ = false;
  bool no_scope_ = false;
  bool standalone_ = false;
  bool confine_ = false;
  std::vector<std::string> allow_read_;
  std::vector<std::string> allow_write_;
  bool allow_network_ = false;
};

}  // namespace bulkhead::tools
