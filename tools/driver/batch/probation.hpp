#pragma once

#include <condition_variable>
#include <deque>
#include <mutex>
#include <set>
#include <thread>

#include "tools/driver/control/interrupts.hpp"
#include "tools/driver/control/node_roster.hpp"
#include "tools/driver/control/signal_witness.hpp"
#include "tools/driver/output/journal.hpp"
#include "tools/driver/output/printer.hpp"

namespace bulkhead::tools {

/// Takes finished jobs to the journal, the scoreboard and the printer. Thread-safe.
///
/// scancel and `systemctl stop` signal every process of a batch, in any order. A job can end of
/// that signal, even with status 0, before the driver or its node's agent has had its own. So a
/// job's row is written at once, to survive SIGKILL, but the job then waits here for a moment. If
/// such a signal comes meanwhile, the row is taken back and the job counts as interrupted.
class probation {
 public:
  /// No job waits unless there are `results` that a batch can be resumed from.
  probation(const journal* results, scoreboard& score, printer& to, interrupts& signals,
            const node_roster& nodes);
  probation(const probation&) = delete;
  probation& operator=(const probation&) = delete;
  ~probation() { finish(); }

  /// Whether its verdict so far leaves it for a resumed batch to run.
  bool will_be_resumed(const job& finished) const {
    return is_resumable_ && finished.runs_again_on_resume();
  }
  void add(std::unique_ptr<job> finished);
  void hear(const node_snapshot& news);
  /// Waits until every job has been passed on.
  void finish();
  /// After `finish`: why a job's row or output could not be kept; empty if all could.
  const std::string& storage_error() const { return storage_error_; }

 private:
  struct entry {
    std::unique_ptr<job> finished;
    std::chrono::steady_clock::time_point due{};
    std::size_t load = 0;
    /// Where the journal ended before it was recorded.
    std::uint64_t row_offset = 0;
  };

  void work();
  // The rest are called under the lock.
  void look_for_signal();
  /// Changes the verdict of a job that a signal may have ended, and returns whether it has.
  bool overrule(job& finished) const;
  void review();
  void record(entry& one);
  void note_storage_error(const user_error& error);
  void pass_on_first();

  const journal* results_;
  scoreboard& score_;
  printer& printer_;
  interrupts& signals_;
  const node_roster& nodes_;
  const bool is_resumable_;

  std::mutex mutex_;
  std::condition_variable changed_;
  /// In the order of their rows, which are the last of the journal.
  std::deque<entry> waiting_;
  std::size_t load_ = 0;
  signal_witness witness_;
  bool is_driver_signalled_ = false;
  bool are_all_signalled_ = false;
  /// By name, until they are connected again.
  std::set<std::string> lost_nodes_;
  std::set<std::string> signalled_nodes_;
  std::string storage_error_;
  bool is_closing_ = false;
  std::thread thread_;
};

}  // namespace bulkhead::tools
