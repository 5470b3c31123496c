#include "tools/driver/batch/batch.hpp"

#include <poll.h>

#include "tools/common/verdicts.hpp"

namespace bulkhead::tools {

batch::batch(const batch_policy& policy, job_source& source, scoreboard& score,
             const journal* results, interrupts& signals, node_roster& nodes)
    : policy_{policy},
      source_{source},
      score_{score},
      results_{results},
      signals_{signals},
      nodes_{nodes},
      printer_{policy.style, score, [this] { on_printer_change(); },
               [results](const job& finished) {
                 if (results != nullptr) results->note_printed(finished);
               }},
      // One byte more than a row holds shows that there was more.
      live_{printer_, results != nullptr ? default_row_output + 1 : 0,
            [this] { return is_impatient(); }} {}

int batch::run(runtime& rt, run_options options) {
  deadline_ = options.deadline;
  limits_ = time_limits::of(options);
  options.stop = signals_.token();
  options.max_output = policy_.style.max_output;
  options.on_output = [this](const output_chunk& chunk) { on_output(chunk); };
  options.on_rerun = [this](const rerun_event& ended) { on_rerun(ended); };
  options.retry.backoff = policy_.delay;
  if (options.retry.attempts > 1) {
    options.retry.when = [this](const failure& error) { return is_worth_a_retry(error); };
  }
  auto listening =
      nodes_.listen([this](const auto& news, const auto& notice) { on_node_news(news, notice); });
  score_.set_nodes(nodes_.attendance());
  std::jthread admission{[&](const std::stop_token& over) {
    const std::stop_callback wake{over, [this] {
                                    const std::scoped_lock lock{mutex_};
                                    stop_admitting();
                                  }};
    admit_jobs();
  }};
  const auto ended = rt.for_each(exec, commands_, options, [this](auto number, auto verdict) {
    on_finished(number, std::move(verdict));
  });
  admission = {};
  probation_.finish();
  listening.reset();
  return conclude(ended);
}

void batch::admit_jobs() {
  std::string error;
  std::unique_lock lock{mutex_, std::defer_lock};
  try {
    while (auto next = source_.next()) {
      if (nodes_.has_others() && next->reads_a_pipe()) {
        throw user_error{"a job on another machine cannot read the pipe in '" +
                         next->command_line() + "'; write it to a file, and pass that with --send"};
      }
      lock.lock();
      if (!wait_for_turn(lock, *next)) return;
      if (next->earlier_row) {
        printer_.submit(std::move(next));
      } else {
        submit(std::move(next));
      }
      lock.unlock();
    }
  } catch (const user_error& bad_input) {
    error = bad_input.what();
  }
  lock.lock();
  if (!admitting_) return;
  input_error_ = std::move(error);
  if (input_error_.empty()) score_.set_total(source_.jobs_seen());
  stop_admitting();
}

/// How many jobs may be unfinished at once.
std::size_t batch::window() const {
  const auto width = nodes_.width();
  // These need a job to start when it is admitted, and so none may be queued behind another.
  const bool is_paced = policy_.halt.count > 0 || policy_.delay.count() > 0 ||
                        policy_.announces_commands || source_.maker().uses_slots();
  if (is_paced) return width;
  // Nodes need jobs at hand for the time that the next ones are on their way.
  if (nodes_.has_others()) return policy_.has_bulky_jobs ? 2 * width + 2 : 16 * width + 256;
  return policy_.has_bulky_jobs ? width + 2 : 2 * width + 32;
}

/// False if it will never come.
bool batch::wait_for_turn(std::unique_lock<std::mutex>& lock, const job& next) {
  room_.wait(lock, [&] {
    const auto most = window();
    // Waking for each job would cost more than making it.
    refill_at_ = most > 2 * nodes_.width() + 2 ? most - 32 : most;
    return !admitting_ || (unfinished_ < most && printer_.has_room());
  });
  if (policy_.delay.count() > 0 && !next.earlier_row) {
    room_.wait_until(lock, next_start_, [this] { return !admitting_; });
    next_start_ = after(policy_.delay);
  }
  return admitting_;
}

/// Under the lock.
void batch::stop_admitting() {
  if (!std::exchange(admitting_, false)) return;
  room_.notify_all();
  source_.maker().interrupt();
  commands_.close();
}

/// Under the lock, which keeps the numbers in step with the feed's.
void batch::submit(std::unique_ptr<job> next) {
  ++unfinished_;
  next->limits = limits_;
  source_.maker().give_slot(
      *next, free_slots_.empty() ? unfinished_ : free_slots_.extract(free_slots_.begin()).value());
  if (policy_.announces_commands) printer_.announce(next->command_line());
  const bool has_one_attempt = policy_.largest_cap > 0 && next->reads_a_pipe();
  commands_.push({.argv = policy_.keeps_argv ? next->argv : std::move(next->argv),
                  .input = std::move(next->block),
                  .environment = policy_.environment,
                  .allow_read = {next->allow_read.begin(), next->allow_read.end()},
                  .allow_write = {next->allow_write.begin(), next->allow_write.end()},
                  .memory = has_one_attempt ? policy_.largest_cap : next->first_cap,
                  .send = {next->send.begin(), next->send.end()},
                  .fetch = {next->fetch.begin(), next->fetch.end()}});
  active_.emplace(submitted_++, std::move(next));
}

void batch::on_output(const output_chunk& chunk) {
  std::unique_lock lock{mutex_};
  auto& writer = *active_.at(chunk.index);
  lock.unlock();
  policy_.style.is_live ? live_.take(writer, chunk) : writer.take_output(chunk);
  if (!writer.loss().empty()) signals_.request_stop();
}

void batch::on_rerun(const rerun_event& ended) {
  const std::scoped_lock lock{mutex_};
  active_.at(ended.index)->earlier.add(ended);
}

/// Whether it was told to end and did so well, and the user has asked for that to count.
bool batch::is_excused(const failure& error) const {
  return policy_.preserves_status && error.kind == failure_kind::timeout && !is_deadline(error) &&
         error.exit_code == 0;
}

bool batch::is_worth_a_retry(const failure& error) {
  const bool can_never_fit = policy_.largest_cap > 0 &&
                             error.kind == failure_kind::memory_exceeded &&
                             error.detail.contains("cap_bytes");
  const std::scoped_lock lock{mutex_};
  return !can_never_fit && !is_excused(error) && !active_.at(error.index.value())->reads_a_pipe();
}

void batch::on_finished(std::size_t number, outcome<output> ended) {
  std::unique_lock lock{mutex_};
  auto finished = std::move(active_.extract(number).mapped());
  finished->settle(std::move(ended));
  if (finished->error && is_excused(*finished->error)) finished->error.reset();
  const auto slot = finished->slot;
  lock.unlock();

  weigh_for_halt(*finished);
  note_mechanism(finished->cost);
  finished->withholds_stdout = probation_.will_be_resumed(*finished);
  if (policy_.style.is_live) live_.finish(*finished);
  probation_.add(std::move(finished));

  lock.lock();
  free_slots_.insert(slot);
  if (--unfinished_ <= refill_at_) room_.notify_all();
}

/// That of this machine is known, and told, before the batch begins.
void batch::note_mechanism(const usage& cost) {
  const bool is_sampled = cost.mechanism == mechanism::watch || cost.mechanism == mechanism::rlimit;
  if (cost.node.empty() || cost.cap_bytes == 0 || !is_sampled || policy_.style.quiet) return;
  if (std::exchange(has_noted_sampling_, true)) return;
  printer_.announce("bulkhead: on " + cost.node.str() +
                    " the memory cap is sampled, not kernel-enforced; see `bulkhead doctor`");
}

void batch::weigh_for_halt(const job& finished) {
  const auto& halt = policy_.halt;
  if (finished.was_cut_short() || !halt.counts(finished.error.has_value())) return;
  if (++towards_halt_ != halt.count) return;
  if (halt.ends_running_jobs) signals_.request_stop();
  const std::scoped_lock lock{mutex_};
  stop_admitting();
}

bool batch::is_impatient() const {
  return signals_.happened() || std::chrono::steady_clock::now() > deadline_;
}

void batch::on_printer_change() {
  if (printer_.write_error() != 0) signals_.request_stop();
  const std::scoped_lock lock{mutex_};
  room_.notify_all();
}

void batch::on_node_news(const node_snapshot& news, const std::string& notice) {
  probation_.hear(news);
  if (!notice.empty()) printer_.announce("bulkhead: " + notice);
  score_.set_nodes(nodes_.attendance());
  const std::scoped_lock lock{mutex_};
  room_.notify_all();
}

int batch::conclude(const result<void>& ended) {
  if (!printer_.finish([this] { return is_impatient(); }) || live_.has_dropped_output()) {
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
  if (!probation_.storage_error().empty()) throw user_error{probation_.storage_error()};
  if (!input_error_.empty()) throw user_error{input_error_};
  if (!ended && ended.error().kind == failure_kind::timeout) {
    complain("the deadline passed before every job had finished");
    return out_of_time;
  }
  if (const auto lost = score_.lost(); lost > 0 && !policy_.style.quiet) {
    complain("jobs that were lost with a node: " + std::to_string(lost) + "; " +
             (results_ != nullptr ? "--resume runs them again"
                                  : "--retries, or --results and --resume, run such jobs again"));
  }
  if (!ended && ended.error().detail.contains("nodes") && !policy_.style.quiet) {
    throw user_error{"no node can be used"};  // Each has had its line.
  }
  if (!ended && ended.error().kind != failure_kind::cancelled) {
    throw user_error{to_string(ended.error())};
  }
  const auto& halt = policy_.halt;
  if (halt.count > 0 && towards_halt_ >= halt.count) {
    const bool wants_successes = halt.what == halt_rule::counted::successes;
    // The batch halts at once, but probation can still take a success back.
    if (wants_successes && score_.successes() < halt.count) {
      complain("halted for a job that seemed to succeed, but was lost; --resume goes on");
      return some_failed;
    }
    if (halt.is_announced && !policy_.style.quiet) complain(halt.announcement());
    if (wants_successes) return all_ok;
  }
  if (const auto earlier = score_.earlier_failures(); earlier > 0) {
    complain("jobs that failed earlier and were not run again: " + std::to_string(earlier) +
             "; --retry-failed reruns them");
  }
  return score_.failures() > 0 ? some_failed : all_ok;
}

}  // namespace bulkhead::tools
