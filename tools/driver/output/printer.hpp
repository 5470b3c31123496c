#pragma once

#include <atomic>
#include <condition_variable>
#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <set>
#include <thread>

#include "tools/driver/output/scoreboard.hpp"

namespace bulkhead::tools {

struct print_style {
  bool json = false;
  bool keep_order = false;
  bool tag = false;
  bool quiet = false;
  std::size_t max_output = 0;
  /// Output arrives in parts, while the jobs run.
  bool is_live = false;
  /// No job starts while about this many bytes wait to be written.
  std::size_t greatest_load = 24_MiB;
};

/// A job's memory, with a surcharge that bounds the spools to some hundred files and under 1 GiB.
std::size_t load_of(const job& finished);

/// Writes finished jobs, each in one piece, and draws the progress bar between them. It has a
/// thread of its own, so that a reader who stalls holds up no running job.
class printer {
 public:
  /// `on_change` is called when `has_room` or `write_error` may have a new answer.
  /// `on_printed` is called for each job that has been written in full.
  printer(const print_style& style, const scoreboard& score, std::function<void()> on_change,
          std::function<void(const job&)> on_printed);
  printer(const printer&) = delete;
  printer& operator=(const printer&) = delete;
  ~printer();

  /// Whether it has a row or output of its own to write.
  bool has_output(const job& finished) const;
  void submit(std::unique_ptr<job> finished);
  /// Whole lines of a job that is running, in a `job` of their own. Waits while the reader is
  /// behind, and returns false if that takes nothing for a second while `impatient` holds.
  bool submit_part(std::unique_ptr<job> part, const std::function<bool()>& impatient);
  /// A line for stderr, which waits for no job's turn.
  void announce(const std::string& text);
  /// Whether what waits to be written is still little enough to start more jobs.
  bool has_room() const;
  /// The `errno` of a write that failed, after which nothing more is written; else 0.
  int write_error() const { return write_error_; }
  /// After `finish`: why some other output was lost; empty if none was.
  const std::string& loss() const { return loss_; }
  bool tags_lines() const { return style_.tag; }
  bool shows_progress() const { return !style_.quiet && status_.screen(); }

  /// Writes what is left, gaps in the order notwithstanding. Returns false, with the thread still
  /// blocked, if the reader takes nothing for a second while `impatient` holds.
  bool finish(const std::function<bool()>& impatient);

 private:
  /// What is to be written in one turn.
  struct entry {
    std::unique_ptr<job> part;
    std::unique_ptr<job> finished;
  };

  void work();
  entry take_next();
  void lighten(std::size_t load);
  void print_part(job& part);
  void write_streams(const job& finished);
  void write_line(const std::string& text);
  void print_job(const job& finished);
  void write_job(const job& finished);
  bool write_stream(int fd, const spool& stream, const job& finished);
  void write_remarks(const job& finished);
  bool put(int fd, std::string_view bytes);

  const print_style style_;
  const scoreboard& score_;
  const std::function<void()> on_change_;
  const std::function<void(const job&)> on_printed_;
  status_line status_;
  const terminal stdout_{1};
  /// A job's last line has no end, and the bar must not be drawn over it.
  bool mid_line_ = false;
  bool stderr_mid_line_ = false;
  std::string loss_;
  /// The turns of the jobs that have lost a part, and so must not count as printed.
  std::set<std::size_t> torn_;

  std::mutex mutex_;
  std::condition_variable changed_;
  std::condition_variable progressed_;
  std::map<std::size_t, entry> waiting_;
  std::vector<std::string> announcements_;
  std::size_t submitted_ = 0;
  std::size_t next_turn_ = 0;
  bool closing_ = false;
  bool done_ = false;
  std::atomic<std::size_t> load_ = 0;
  std::atomic<std::size_t> writes_ = 0;
  std::atomic<int> write_error_ = 0;
  std::atomic<bool> has_refused_a_part_ = false;
  std::thread thread_;
};

}  // namespace bulkhead::tools
