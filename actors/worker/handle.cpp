#include "actors/worker/handle.hpp"

#include "actors/worker/worker_actor.hpp"
#include "libcore/decisions/verdict.hpp"

namespace bulkhead::internal {
namespace {

constexpr duration idle_after = std::chrono::milliseconds{100};

template <class Work>
auto while_alive(worker_handle& handle, Work work) {
  return [weak = handle.weak_from_this(), work = std::move(work)] {
    if (const auto self = weak.lock()) work(*self);
  };
}

}  // namespace

worker_handle::worker_handle(std::shared_ptr<runtime_core> core,
                             std::shared_ptr<const worker_spec> spec,
                             std::shared_ptr<worker_channel> channel_of_worker)
    : core_{std::move(core)}, spec_{std::move(spec)}, channel_{std::move(channel_of_worker)} {}

void worker_handle::stop(failure reason, bool gently) {
  scoped_lock lock{mutex_};
  // The channel of an ended worker may be another's by now.
  if ((ended_ && spec_->opened.single) || (stop_reason_ && gently)) return;
  if (!stop_reason_) {
    stopping_ = true;
    stop_reason_ = std::move(reason);
    finished_at_stop_ = shared().header().turns.stop().finished;
  }
  lock.unlock();
  carry_out_stop(gently);
}

void worker_handle::carry_out_stop(bool gently) {
  const int signal = gently ? core_->stop_signal.load() : SIGKILL;
  scoped_lock lock{mutex_};
  const auto spawner = spawner_.lock();
  const auto job = job_;
  lock.unlock();
  if (spawner) {
    spawner->stop(job, signal);
  } else {
    actor.tell(&worker_actor::on_stop, signal);
  }
  wake();
}

void worker_handle::set_job(std::weak_ptr<spawner_link> spawner, job_id job) {
  const scoped_lock lock{mutex_};
  spawner_ = std::move(spawner);
  job_ = job;
}

void worker_handle::abandon() {
  shared().header().abandoned = 1;
  shared().header().worker_writing.interrupt();
  shared().header().worker_reading.interrupt();
}

void worker_handle::retire(duration grace) {
  if (retired_.exchange(true) || ended_) return;
  shared().header().closing = 1;
  shared().header().worker_reading.interrupt();
  const scoped_lock lock{mutex_};
  if (ended_) return;
  retirement_ =
      core_->events().at(later(clock::now(), grace), while_alive(*this, [](worker_handle& self) {
                           self.stop(cancelled("it did not shut down in time when asked"), false);
                         }));
}

std::optional<failure> worker_handle::stop_reason() const {
  const scoped_lock lock{mutex_};
  return stop_reason_;
}

bool worker_handle::is_stopped() const { return stopped_before(~std::uint64_t{0}); }

bool worker_handle::stopped_before(std::uint64_t request) const {
  if (!stopping_) return false;
  const scoped_lock lock{mutex_};
  return stop_reason_ && request > finished_at_stop_;
}

void worker_handle::set_limit(const time_limit& limit) {
  const scoped_lock lock{mutex_};
  // The timer may have moved on to a later request than the session has heard of.
  if (limit.first != 0 && limit.first <= limit_.first && limit_.first <= limit_.last) {
    limit_.last = limit.last;
    return;
  }
  limit_ = limit;
  if (!limit.timeout && limit.deadline == never) return;
  const auto now = clock::now();
  if (limit.timeout) item_time_.restart(now);
  arm_timer(now);
}

void worker_handle::set_loading(bool loading) {
  const scoped_lock lock{mutex_};
  loading_ = loading;
  const auto now = clock::now();
  item_time_.restart(now);
  arm_timer(now);
}

void worker_handle::hold_back(item_clock::wait_probe is_waiting) {
  const scoped_lock lock{mutex_};
  if (ended_) return;
  const auto now = clock::now();
  item_time_.hold_back(now, std::move(is_waiting));
  arm_timer(now);
}

void worker_handle::release() {
  const scoped_lock lock{mutex_};
  item_time_.release(clock::now());
}

std::optional<duration> worker_handle::running_timeout() const {
  return loading_ || limit_.first > limit_.last ? std::nullopt : limit_.timeout;
}

/// A timer that is due sooner is left alone, and sets the next one when it fires.
void worker_handle::arm_timer(time_point now) {
  const auto timeout = running_timeout();
  const auto due = std::min(timeout ? item_time_.next_look(now, *timeout) : never, limit_.deadline);
  if (due >= timer_due_ || ended_) return;
  timer_due_ = due;
  timer_ = core_->events().at(due, while_alive(*this, [](auto& self) { self.check_time(); }));
}

void worker_handle::check_time() {
  scoped_lock lock{mutex_};
  if (stop_reason_ || ended_) return;
  stop_reason_ = overdue();
  const bool stopped = stopping_ = stop_reason_.has_value();
  const bool may_have_lied = limit_.first != 0;
  lock.unlock();
  if (stopped) return carry_out_stop(true);
  if (may_have_lied) wake();  // The session checks that what was called finished has a reply.
}

std::optional<failure> worker_handle::overdue() {
  const auto now = clock::now();
  auto& turns = shared().header().turns;
  const bool past_deadline = now >= limit_.deadline;
  const auto timeout = running_timeout();
  item_time_.probe(now);
  if (past_deadline || (timeout && now >= item_time_.expiry(now, *timeout))) {
    stopping_ = true;
    const bool unconditional = past_deadline || limit_.first == 0;
    const auto reading = unconditional ? turns.stop() : turns.stop_unless_finished(limit_.first);
    finished_at_stop_ = reading.finished;
    if (past_deadline) return deadline_passed();
    if (unconditional || reading.stopped) return timed_out(*timeout);
    limit_.first = reading.finished + 1;
    item_time_.restart(now);
  }
  if (timer_due_ <= now) timer_due_ = never;
  arm_timer(now);
  return std::nullopt;
}

void worker_handle::set_busy(bool busy) {
  if (!sampled_ && spec_->opened.single) return;
  scoped_lock lock{mutex_};
  busy_ = busy;
  was_busy_ = true;
  if (!sampled_ || idleness_) return;
  lock.unlock();
  check_idleness();
}

/// Runs on a timer until the worker has been idle for a whole period.
void worker_handle::check_idleness() {
  const scoped_lock lock{mutex_};
  const bool idle = !std::exchange(was_busy_, busy_) && !busy_;
  // Under the lock, to keep the two messages in order. The actor is alive until it has ended.
  if (idle == (idleness_ != nullptr)) actor.tell(&worker_actor::on_idle, idle);
  idleness_ = core_->events().at(idle || ended_ ? never : clock::now() + idle_after,
                                 while_alive(*this, [](auto& self) { self.check_idleness(); }));
}

void worker_handle::set_waker(waker wake) {
  auto replacement = wake ? std::make_shared<const waker>(std::move(wake)) : nullptr;
  const scoped_lock lock{mutex_};
  waker_.swap(replacement);
}

waker worker_handle::as_waker() {
  return while_alive(*this, [](worker_handle& self) { self.wake(); });
}

void worker_handle::wake() {
  woken_ = true;
  scoped_lock lock{mutex_};
  const auto owner = waker_;
  lock.unlock();
  if (owner) {
    (*owner)();
  } else {
    shared().header().host.interrupt();
  }
}

void worker_handle::publish_start(const started_notice& started) {
  mechanism_ = started.mechanism;
  inherited_bytes_ = started.inherited_bytes;
  pid_ = started.pid;
  sampled_ = started.sampled;
  if (started.sampled) check_idleness();
  wake();
}

void worker_handle::publish_ending(worker_ending ending) {
  scoped_lock lock{mutex_};
  ending_ = std::move(ending);
  ended_ = true;
  timer_ = retirement_ = idleness_ = nullptr;
  item_time_.release(clock::now());
  const bool has_a_monitor = waker_ != nullptr;
  lock.unlock();
  // An actor learns of the end from its monitor; only a blocked thread needs waking.
  if (has_a_monitor) {
    woken_ = true;
  } else {
    wake();
  }
}

}  // namespace bulkhead::internal
