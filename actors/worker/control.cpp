#include "actors/worker/control.hpp"

namespace bulkhead::internal {

void worker_control::stop(failure reason, bool gently) {
  {
    const scoped_lock lock{mutex_};
    if (stop_ && gently) return;
    stopping_ = true;
    // The turn counter of an ended worker may be another's by now. All its replies came in time.
    if (!stop_) stop_ = {std::move(reason), has_ended_ ? UINT64_MAX : turns_.stop().finished};
    reason = stop_->reason;
  }
  if (!has_ended_) send_stop(reason, gently);
  wake();
}

std::optional<failure> worker_control::stop_reason() const {
  const scoped_lock lock{mutex_};
  return stop_ ? std::optional{stop_->reason} : std::nullopt;
}

bool worker_control::stopped_before(std::uint64_t request) const {
  if (!stopping_) return false;
  const scoped_lock lock{mutex_};
  return stop_ && request > stop_->finished;
}

void worker_control::retire(duration grace) {
  if (!is_retired_.exchange(true) && !has_ended_) send_retire(grace);
}

void worker_control::set_limit(const time_limit& limit) {
  const scoped_lock lock{mutex_};
  if (!limits_.set(limit)) return;
  const auto now = read_clock();
  limits_.restart(now);
  arm_timer(now);
}

void worker_control::set_loading(bool loading) {
  const scoped_lock lock{mutex_};
  const auto now = read_clock();
  limits_.set_loading(loading);
  limits_.restart(now);
  arm_timer(now);
}

void worker_control::hold_back(wait_probe is_waiting) {
  const scoped_lock lock{mutex_};
  if (has_ended_) return;
  const auto now = read_clock();
  limits_.set_probe(now, std::move(is_waiting));
  arm_timer(now);
}

/// A timer that is due sooner is left alone, and sets the next one when it fires. So a series of
/// quick calls with a timeout does not set a timer for each call.
void worker_control::arm_timer(time_point now) {
  const auto due = limits_.next_check(now);
  if (due >= limit_timer_due_ || has_ended_) return;
  limit_timer_due_ = due;
  limit_timer_ = set_timer(due, while_alive(*this, &worker_control::check_time));
}

void worker_control::check_time() {
  std::optional<worker_stop> decided;
  {
    const scoped_lock lock{mutex_};
    if (stop_ || has_ended_) return;
    const auto now = read_clock();
    stopping_ = true;
    decided = stop_ = limits_.enforce(now, turns_);
    stopping_ = decided.has_value();
    if (!decided) {
      if (limit_timer_due_ <= now) limit_timer_due_ = never;
      arm_timer(now);
      if (!limits_.times_each_request()) return;
    }
  }
  if (decided) send_stop(decided->reason, true);
  // A worker that was spared may have lied about the requests that it has finished. The session
  // checks that each has a reply.
  wake();
}

void worker_control::expect_end_within(duration patience, std::function<void()> expired) {
  const scoped_lock lock{mutex_};
  if (has_ended_ || end_timer_) return;
  end_timer_ = set_timer(later(read_clock(), patience), std::move(expired));
}

void worker_control::record_ending(worker_ending ending) {
  const scoped_lock lock{mutex_};
  ending_ = std::move(ending);
  has_ended_ = true;
  limit_timer_ = end_timer_ = nullptr;
  limits_.set_probe(read_clock(), nullptr);
}

}  // namespace bulkhead::internal
