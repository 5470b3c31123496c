#pragma once

#include <condition_variable>
#include <limits>
#include <map>
#include <memory>
#include <mutex>
#include <string>

#include "tools/driver/batch/job_source.hpp"
#include "tools/driver/control/interrupts.hpp"
#include "tools/driver/output/printer.hpp"

namespace bulkhead::tools {

struct batch_policy {
  /// 0 if caps do not grow.
  std::size_t largest_cap = 0;
  bool fail_fast = false;
  print_style style{};
};

/// One `bulkhead map`, from the first input to the exit status. A thread of its own admits jobs as
/// there is room for them; the caller's thread takes their output and their verdicts.
class batch {
 public:
  batch(const batch_policy& policy, job_source& source, scoreboard& score, const journal* results,
        interrupts& signals);

  int run(runtime& rt, run_options options);

 private:
  void admit_jobs(std::size_t window);
  void submit(std::unique_ptr<job> next);
  bool is_worth_a_retry(const failure& error);
  void on_finished(std::size_t number, outcome<output> ended);
  void on_printer_change();
  int conclude(const result<void>& ended, std::chrono::steady_clock::time_point deadline);

  const batch_policy& policy_;
  job_source& source_;
  scoreboard& score_;
  const journal* results_;
  interrupts& signals_;
  /// Admission has a limit of its own.
  feed<command> commands_{std::numeric_limits<std::size_t>::max()};

  std::mutex mutex_;
  std::condition_variable room_;
  /// By their number in the feed.
  std::map<std::size_t, std::unique_ptr<job>> active_;
  std::size_t submitted_ = 0;
  std::size_t unfinished_ = 0;
  std::size_t refill_at_ = 0;
  bool admitting_ = true;
  std::string input_error_;
  std::string storage_error_;

  printer printer_;
};

}  // namespace bulkhead::tools
