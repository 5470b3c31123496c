#include "tools/driver/batch/batch.hpp"

#include <poll.h>

namespace bulkhead::tools {

batch::batch(const batch_policy& policy, job_source& source, scoreboard& score,
             const journal* results, interrupts& signals)
    : policy_{policy},
      source_{source},
      score_{score},
      results_{results},
      signals_{signals},
      printer_{policy.style, score, [this] { on_printer_change(); },
               [results](const job& finished) {
                 if (results != nullptr) results->note_printed(finished);
               }} {}

int batch::run(runtime& rt, run_options options) {
  options.stop = signals_.token();
  options.max_output = policy_.style.max_output;
  options.on_output = [this](const output_chunk& chunk) {
    std::unique_lock lock{mutex_};
    auto& writer = *active_.at(chunk.index);
    lock.unlock();
    writer.take_output(chunk);
    if (!writer.loss().empty()) signals_.request_stop();
  };
  if (options.retry.attempts > 1) {
    options.retry.when = [this](const failure& error) { return is_worth_a_retry(error); };
  }
  // Under --fail-fast no job may be queued behind one whose verdict is still out.
  const auto jobs = std::min(options.concurrency, rt.snapshot().slots);
  const auto window = policy_.fail_fast ? jobs : 2 * jobs + 32;
  refill_at_ = policy_.fail_fast ? jobs : 2 * jobs;

  std::jthread admission{[&](const std::stop_token& over) {
    const std::stop_callback wake{over, [this] {
                                    const std::scoped_lock lock{mutex_};
                                    admitting_ = false;
                                    room_.notify_all();
                                    source_.interrupt();
                                  }};
    admit_jobs(window);
  }};
  const auto ended = rt.for_each(exec, commands_, options, [this](auto number, auto verdict) {
    on_finished(number, std::move(verdict));
  });
  admission = {};
  return conclude(ended, options.deadline);
}

void batch::admit_jobs(std::size_t window) {
  std::string error;
  std::unique_lock lock{mutex_, std::defer_lock};
  try {
    while (auto next = source_.next()) {
      lock.lock();
      room_.wait(lock,
                 [&] { return !admitting_ || (unfinished_ < window && printer_.has_room()); });
      if (!admitting_) return;
      if (next->earlier_row) {
        printer_.submit(std::move(next));
      } else {
        ++unfinished_;
        submit(std::move(next));
      }
      lock.unlock();
    }
  } catch (const user_error& bad_input) {
    error = bad_input.what();
  }
  lock.lock();
  if (!std::exchange(admitting_, false)) return;
  input_error_ = std::move(error);
  if (input_error_.empty()) score_.set_total(source_.inputs_read());
  commands_.close();
}

/// Under the lock, which keeps the numbers in step with the feed's.
void batch::submit(std::unique_ptr<job> next) {
  commands_.push({.argv = next->argv,
                  .allow_read = {next->allow_read.begin(), next->allow_read.end()},
                  .allow_write = {next->allow_write.begin(), next->allow_write.end()},
                  .memory = next->reads_a_pipe() ? policy_.largest_cap : next->first_cap});
  active_.emplace(submitted_++, std::move(next));
}

bool batch::is_worth_a_retry(const failure& error) {
  const bool can_never_fit = policy_.largest_cap > 0 &&
                             error.kind == failure_kind::memory_exceeded &&
                             error.detail.contains("cap_bytes");
  const std::scoped_lock lock{mutex_};
  return !can_never_fit && !active_.at(error.index.value())->reads_a_pipe();
}

void batch::on_finished(std::size_t number, outcome<output> ended) {
  std::unique_lock lock{mutex_};
  auto finished = std::move(active_.extract(number).mapped());
  finished->settle(std::move(ended));
  const bool failed = finished->error && !finished->was_cut_short();
  lock.unlock();

  if (failed && policy_.fail_fast) signals_.request_stop();
  try {
    if (!finished->loss().empty())
      throw user_error{"cannot keep a job's output: " + finished->loss()};
    if (results_ != nullptr && !finished->was_cut_short() && storage_error_.empty()) {
      results_->append(*finished, printer_.has_output(*finished));
    }
  } catch (const user_error& error) {
    storage_error_ = error.what();
    signals_.request_stop();
  }
  score_.record(*finished);
  printer_.submit(std::move(finished));

  lock.lock();
  if (--unfinished_ <= refill_at_) room_.notify_all();
}

void batch::on_printer_change() {
  if (printer_.write_error() != 0) signals_.request_stop();
  const std::scoped_lock lock{mutex_};
  room_.notify_all();
}

int batch::conclude(const result<void>& ended, std::chrono::steady_clock::time_point deadline) {
  if (!printer_.finish(
          [&] { return signals_.happened() || std::chrono::steady_clock::now() > deadline; })) {
    // The printer's thread is stuck in a write, and stderr may be that same pipe.
    if (pollfd writable{STDERR_FILENO, POLLOUT, 0}; ::poll(&writable, 1, 0) == 1) {
      complain("output truncated: its reader has stalled");
    }
    end_with(signals_.happened() ? signals_.exit_status() : out_of_time);
  }
  if (printer_.write_error() == EPIPE && !signals_.happened()) return by_signal + SIGPIPE;
  if (printer_.shows_progress()) write_all(STDERR_FILENO, score_.summary(terminal{STDERR_FILENO}));
  if (signals_.happened()) return signals_.exit_status();

  errno = printer_.write_error();
  if (errno != 0) fail_to("write the output");
  if (!printer_.loss().empty()) throw user_error{printer_.loss()};
  if (!storage_error_.empty()) throw user_error{storage_error_};
  if (!input_error_.empty()) throw user_error{input_error_};
  if (!ended && ended.error().kind == failure_kind::timeout) {
    complain("the deadline passed before every job had finished");
    return out_of_time;
  }
  if (!ended && ended.error().kind != failure_kind::cancelled) {
    throw user_error{to_string(ended.error())};
  }
  if (const auto earlier = score_.earlier_failures(); earlier > 0) {
    complain("jobs that failed earlier and were not run again: " + std::to_string(earlier) +
             "; --retry-failed reruns them");
  }
  return score_.failures() > 0 ? some_failed : all_ok;
}

}  // namespace bulkhead::tools
