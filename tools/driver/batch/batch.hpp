#pragma once

#include <condition_variable>
#include <limits>
#include <map>
#include <memory>
#include <mutex>
#include <set>
#include <string>

#include "tools/driver/batch/job_source.hpp"
#include "tools/driver/batch/probation.hpp"
#include "tools/driver/control/halt_rule.hpp"
#include "tools/driver/control/interrupts.hpp"
#include "tools/driver/control/node_roster.hpp"
#include "tools/driver/output/live_lines.hpp"

namespace bulkhead::tools {

struct batch_policy {
  /// Rows are written, or jobs retried, so a job's argv is needed after it has been handed over.
  bool keeps_argv = true;
  /// Each job is large, so few are made ahead.
  bool has_bulky_jobs = false;
  /// 0 if caps do not grow.
  std::size_t largest_cap = 0;
  halt_rule halt{};
  /// The least time from one start to the next.
  std::chrono::nanoseconds delay{};
  bool announces_commands = false;
  bool preserves_status = false;
  /// What every job needs, even on a machine that does not share the driver's environment.
  std::map<std::string, std::string> environment{};
  print_style style{};
};

/// One `bulkhead map`, from the first input to the exit status. A thread of its own admits jobs as
/// there is room for them; the caller's thread takes their output and their verdicts.
class batch {
 public:
  batch(const batch_policy& policy, job_source& source, scoreboard& score, const journal* results,
        interrupts& signals, node_roster& nodes);

  int run(runtime& rt, run_options options);

 private:
  void admit_jobs();
  bool wait_for_turn(std::unique_lock<std::mutex>& lock, const job& next);
  std::size_t window() const;
  void stop_admitting();
  void submit(std::unique_ptr<job> next);
  void on_output(const output_chunk& chunk);
  void on_rerun(const rerun_event& ended);
  bool is_excused(const failure& error) const;
  void note_mechanism(const usage& cost);
  void weigh_for_halt(const job& finished);
  bool is_impatient() const;
  bool is_worth_a_retry(const failure& error);
  void on_finished(std::size_t number, outcome<output> ended);
  void on_printer_change();
  void on_node_news(const node_snapshot& news, const std::string& notice);
  int conclude(const result<void>& ended);

  const batch_policy& policy_;
  job_source& source_;
  scoreboard& score_;
  const journal* results_;
  interrupts& signals_;
  node_roster& nodes_;
  std::chrono::steady_clock::time_point deadline_ = no_deadline;
  time_limits limits_;
  /// Admission has a limit of its own.
  feed<command> commands_{std::numeric_limits<std::size_t>::max()};

  std::mutex mutex_;
  std::condition_variable room_;
  /// By their number in the feed.
  std::map<std::size_t, std::unique_ptr<job>> active_;
  std::size_t submitted_ = 0;
  std::size_t unfinished_ = 0;
  std::size_t refill_at_ = 0;
  /// Those of jobs that have finished, from 1 to the most that there have been at once.
  std::set<std::size_t> free_slots_;
  std::chrono::steady_clock::time_point next_start_{};
  std::size_t towards_halt_ = 0;
  bool has_noted_sampling_ = false;
  bool admitting_ = true;
  std::string input_error_;

  printer printer_;
  live_lines live_;
  probation probation_{results_, score_, printer_, signals_, nodes_};
};

}  // namespace bulkhead::tools
