#include "tools/driver/batch/probation.hpp"

namespace bulkhead::tools {
namespace {

/// How long a signal may take from a job to the driver, or to the news of it from a node.
constexpr auto time_for_a_signal_to_spread = std::chrono::milliseconds{500};
constexpr auto time_between_looks = std::chrono::milliseconds{20};
/// Past this much output the oldest jobs are passed on early.
constexpr std::size_t greatest_waiting_load = 24_MiB;

}  // namespace

probation::probation(const journal* results, scoreboard& score, printer& to, interrupts& signals,
                     const node_roster& nodes)
    : results_{results},
      score_{score},
      printer_{to},
      signals_{signals},
      nodes_{nodes},
      is_resumable_{results != nullptr && results->is_resumable()} {
  if (is_resumable_) thread_ = std::thread{[this] { work(); }};
}

void probation::add(std::unique_ptr<job> finished) {
  const auto width = is_resumable_ ? nodes_.width() : 0;
  const std::scoped_lock lock{mutex_};
  overrule(*finished);
  auto& one = waiting_.emplace_back(entry{std::move(finished)});
  record(one);
  if (!is_resumable_) return pass_on_first();
  if (!one.finished->runs_again_on_resume()) one.due = after(time_for_a_signal_to_spread);
  load_ += one.load = load_of(*one.finished);
  // One signal can end all the running jobs, so there is always room for that many.
  while (load_ > greatest_waiting_load && waiting_.size() > 2 * width) pass_on_first();
  if (waiting_.size() == 1) changed_.notify_all();
}

void probation::hear(const node_snapshot& news) {
  if (!is_resumable_) return;
  const std::scoped_lock lock{mutex_};
  if (news.connected && !news.signalled) {
    lost_nodes_.erase(news.name);
    signalled_nodes_.erase(news.name);
  } else if ((news.signalled ? signalled_nodes_ : lost_nodes_).insert(news.name).second) {
    review();
  }
}

void probation::finish() {
  if (!thread_.joinable()) return;
  std::unique_lock lock{mutex_};
  is_closing_ = true;
  changed_.notify_all();
  lock.unlock();
  thread_.join();
}

void probation::work() {
  std::unique_lock lock{mutex_};
  for (;;) {
    changed_.wait(lock, [this] { return is_closing_ || !waiting_.empty(); });
    if (waiting_.empty()) return;
    const auto now = std::chrono::steady_clock::now();
    if (signals_.has_unheard_signal()) {
      changed_.wait_for(lock, time_between_looks);
      continue;
    }
    look_for_signal();
    // Ctrl-C reaches no job, since each leads a process group of its own.
    const bool is_ctrl_c = signals_.happened() && signals_.signal_from_elsewhere() == 0;
    while (!waiting_.empty() && (waiting_.front().due <= now || is_ctrl_c)) pass_on_first();
    if (!waiting_.empty()) changed_.wait_for(lock, time_between_looks);
  }
}

void probation::look_for_signal() {
  const int signal = signals_.signal_from_elsewhere();
  if (signal == 0 || are_all_signalled_) return;
  are_all_signalled_ = witness_.has_got(signal);
  if (!std::exchange(is_driver_signalled_, true) || are_all_signalled_) review();
}

bool probation::overrule(job& finished) const {
  if (finished.runs_again_on_resume()) return false;
  const auto& node = finished.cost.node.str();
  const bool looks_killed = finished.looks_killed_from_outside();
  if (are_all_signalled_ || (is_driver_signalled_ && looks_killed)) {
    finished.error = {failure_kind::cancelled, "it ended as the whole batch was sent a signal"};
  } else if (signalled_nodes_.contains(node) || (lost_nodes_.contains(node) && looks_killed)) {
    finished.error = {failure_kind::node_lost,
                      "it ended as the node '" + node + "' was lost, so it may not have finished"};
  } else {
    return false;
  }
  return true;
}

/// The rows from the first that has changed are written anew. If the driver is killed in between,
/// their jobs run again.
void probation::review() {
  auto first_changed = waiting_.end();
  for (auto one = waiting_.begin(); one != waiting_.end(); ++one) {
    if (!overrule(*one->finished)) continue;
    one->due = {};
    first_changed = std::min(first_changed, one);
  }
  if (first_changed == waiting_.end()) return;
  try {
    results_->cut_at(first_changed->row_offset);
  } catch (const user_error& error) {
    note_storage_error(error);
  }
  std::for_each(first_changed, waiting_.end(), [this](entry& one) { record(one); });
}

void probation::record(entry& one) {
  auto& finished = *one.finished;
  finished.unprinted_mark.reset();
  // A torn copy would stand before the whole one in a file that the resumed batch adds to.
  finished.withholds_stdout = will_be_resumed(finished);
  if (is_resumable_) one.row_offset = results_->size();
  try {
    if (!finished.loss().empty())
      throw user_error{"cannot keep a job's output: " + finished.loss()};
    if (results_ == nullptr || finished.was_cut_short()) return;
    if (storage_error_.empty()) results_->append(finished, printer_.has_output(finished));
  } catch (const user_error& error) {
    note_storage_error(error);
  }
  // It has no row, so it runs again too.
  if (is_resumable_ && !storage_error_.empty()) finished.withholds_stdout = true;
}

void probation::note_storage_error(const user_error& error) {
  storage_error_ = error.what();
  if (is_resumable_) storage_error_ += "; with that put right, --resume prints what is missing";
  signals_.request_stop();
}

void probation::pass_on_first() {
  auto first = std::move(waiting_.front());
  waiting_.pop_front();
  load_ -= first.load;
  score_.record(*first.finished);
  printer_.submit(std::move(first.finished));
}

}  // namespace bulkhead::tools
