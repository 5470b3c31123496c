#pragma once

#include <atomic>
#include <memory>
#include <optional>

#include "actors/base/actor.hpp"
#include "actors/core/worker_directory.hpp"
#include "actors/waiting/reactor.hpp"
#include "actors/waiting/waker.hpp"
#include "actors/worker/time_limits.hpp"

namespace bulkhead::internal {

struct worker_ending {
  /// Empty if it finished its work in good order.
  std::optional<failure> verdict{};
  usage cost{};
  /// Another worker of this spec would fail in the same way.
  bool permanent_failure = false;
  /// It never started, for want of descriptors or processes.
  bool short_of_resources = false;
};

/// Stops, times and ends one worker, on whichever machine. A subclass supplies the way to reach
/// the process. Thread-safe, so a stop or a time limit takes effect even while the thread that
/// reads the worker's replies is busy in a sink.
class worker_control : public wakeup, public std::enable_shared_from_this<worker_control> {
 public:
  // These two are set before it is launched.
  worker_id id = 0;
  /// Ends when the worker does, with the verdict as its exit reason.
  any_actor actor;

  /// Kills the worker, after its `kill_grace` if `gently`. The first reason becomes its verdict.
  void stop(failure reason, bool gently = true);
  std::optional<failure> stop_reason() const;
  bool is_stopped() const { return stopping_ && stop_reason(); }
  /// Whether a reply to this request can only have come after the stop.
  bool stopped_before(std::uint64_t request) const;

  /// Asks it to shut down once it has no requests, and kills it if that takes longer than `grace`.
  void retire(duration grace);
  bool is_retired() const { return is_retired_; }

  /// Replaces the limit. `{}` lifts it.
  void set_limit(const time_limit& limit);
  /// Loading the program does not count towards the timeout.
  void set_loading(bool loading);
  /// Until `release`, the time in which `is_waiting` holds does not count towards the timeout.
  /// Any thread may call `is_waiting`.
  void hold_back(wait_probe is_waiting);
  void release() { hold_back(nullptr); }
  /// Stops the worker now if its time is up, whether or not the timer has fired yet.
  void check_time();

  /// Null until its whole process tree is gone.
  const worker_ending* ending() const { return has_ended_ ? &ending_ : nullptr; }
  /// Calls `wake`, without keeping this object alive.
  waker as_waker() { return while_alive(*this, &worker_control::wake); }

  // Its gauges.
  virtual std::uint64_t backpressure_waits() = 0;
  /// The memory of its tree. On another machine it is as of the latest reply, unless `may_wait`.
  virtual std::optional<std::size_t> resident_bytes(bool may_wait) = 0;

 protected:
  /// `turns` is not touched before the first stop or check, nor after the worker has ended.
  worker_control(reactor& events, const stall_clock& stalls, turn_counter& turns)
      : events_{events}, turns_{turns}, limits_{stalls} {}

  /// Call once. It wakes nobody.
  void record_ending(worker_ending ending);
  /// Calls `expired` unless the worker ends within `patience`. Only the first such call counts.
  void expect_end_within(duration patience, std::function<void()> expired);

  /// Also guards the fields of a subclass.
  mutable mutex mutex_;

 private:
  // The way to reach the process. These are called without the lock.
  /// For the first stop, and again for each later one that is not gentle.
  virtual void send_stop(const failure& first_reason, bool gently) = 0;
  virtual void send_retire(duration grace) = 0;

  // A test replaces these two to run on a simulated clock.
  virtual time_point read_clock() { return clock::now(); }
  virtual reactor::timer set_timer(time_point when, std::function<void()> callback) {
    return events_.at(when, std::move(callback));
  }

  void arm_timer(time_point now) REQUIRES(mutex_);

  reactor& events_;
  turn_counter& turns_;

  std::optional<worker_stop> stop_ GUARDED_BY(mutex_);
  /// Raised before the worker can see a stop. While it is false, readers can skip the lock.
  std::atomic<bool> stopping_ = false;
  std::atomic<bool> is_retired_ = false;
  /// Written once, before `has_ended_` is raised.
  worker_ending ending_;
  std::atomic<bool> has_ended_ = false;

  time_limits limits_ GUARDED_BY(mutex_);
  time_point limit_timer_due_ GUARDED_BY(mutex_) = never;
  reactor::timer limit_timer_ GUARDED_BY(mutex_);
  reactor::timer end_timer_ GUARDED_BY(mutex_);
};

}  // namespace bulkhead::internal
