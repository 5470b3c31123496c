#pragma once

#include <atomic>
#include <memory>
#include <optional>

#include "actors/core/runtime_core.hpp"
#include "actors/waiting/waker.hpp"
#include "actors/worker/item_clock.hpp"
#include "actors/worker/spec.hpp"
#include "actors/worker/worker_channel.hpp"
#include "libcore/base/mutex.hpp"

namespace bulkhead::internal {

class worker_actor;

struct worker_ending {
  /// Empty if it finished its work in good order.
  std::optional<failure> verdict{};
  usage cost{};
  /// Another worker of this spec would fail in the same way.
  bool permanent_failure = false;
  /// It never started, for want of descriptors or processes.
  bool short_of_resources = false;
};

/// When a worker must be stopped.
struct time_limit {
  time_point deadline = never;
  std::optional<duration> timeout{};
  /// If not 0, `timeout` applies afresh to each request from `first` to `last`, counted from 1.
  std::uint64_t first = 0;
  std::uint64_t last = 0;
};

/// What a worker's actor, the session that talks to it and their timers share. It lets a stop or a
/// time limit take effect while the session's thread is busy in a sink. Thread-safe.
class worker_handle : public std::enable_shared_from_this<worker_handle> {
 public:
  worker_handle(std::shared_ptr<runtime_core> core, std::shared_ptr<const worker_spec> spec,
                std::shared_ptr<worker_channel> channel_of_worker);

  runtime_core& core() const { return *core_; }
  const std::shared_ptr<runtime_core>& shared_core() const { return core_; }
  const worker_spec& spec() const { return *spec_; }
  const std::shared_ptr<worker_channel>& channel_of_worker() const { return channel_; }
  const channel& shared() const { return channel_->shared(); }
  /// Set once, before anything is asked of the worker.
  actor_of<worker_actor> actor;
  /// Likewise: the path of the pipe on which its run offers it tokens, if it does.
  std::string jobserver;
  /// Likewise: its `launch_order::command`, until that has turned out to be of no use.
  std::string command;

  /// Kills it, after its `kill_grace` if `gently`. The first reason becomes its verdict.
  void stop(failure reason, bool gently = true);
  /// Asks it to shut down once it has no requests, and kills it if that takes longer than `grace`.
  void retire(duration grace);
  bool is_retired() const { return retired_; }
  /// Lets it drop what the host will never read.
  void abandon();
  std::optional<failure> stop_reason() const;
  bool is_stopped() const;
  /// Whether a reply to this request can only have come after the stop.
  bool stopped_before(std::uint64_t request) const;

  void set_limit(const time_limit& limit);
  /// Loading the program does not count towards the timeout.
  void set_loading(bool loading);
  /// Until `release`, nor does the time in which `is_waiting` holds. Any thread may call that.
  void hold_back(item_clock::wait_probe is_waiting);
  void release();
  /// Stops it now if its time is up, whether or not the timer has fired yet.
  void check_time();

  /// Lets the spawner sample an idle worker's memory less often.
  void set_busy(bool busy);

  void set_waker(waker wake);
  /// Tells the session that there may be an event.
  void wake();
  /// Calls `wake`, without keeping this object alive.
  waker as_waker();
  bool is_woken() const { return woken_; }
  bool take_wake() { return woken_.load() && woken_.exchange(false); }

  /// While it has a job, a stop goes straight to the spawner, and does not wait for a scheduler.
  void set_job(std::weak_ptr<spawner_link> spawner, job_id job);
  void publish_start(const started_notice& started);
  void publish_ending(worker_ending ending);
  /// 0 for a worker in this process, and until a long-lived one has started.
  pid_t pid() const { return pid_; }
  mechanism enforced_by() const { return mechanism_; }
  std::size_t inherited_bytes() const { return inherited_bytes_; }
  /// Null until its whole tree is gone.
  const worker_ending* ending() const { return ended_ ? &ending_ : nullptr; }

 private:
  std::optional<duration> running_timeout() const;
  void arm_timer(time_point now);
  std::optional<failure> overdue();
  void carry_out_stop(bool gently);
  void check_idleness();

  const std::shared_ptr<runtime_core> core_;
  const std::shared_ptr<const worker_spec> spec_;
  const std::shared_ptr<worker_channel> channel_;

  mutable mutex mutex_;
  /// Raised before the worker can see a stop, so that sessions know when to take the lock.
  std::atomic<bool> stopping_ = false;
  std::optional<failure> stop_reason_;
  std::uint64_t finished_at_stop_ = 0;
  std::weak_ptr<spawner_link> spawner_;
  job_id job_ = 0;

  time_limit limit_;
  bool loading_ = false;
  item_clock item_time_{core_->stalls()};
  time_point timer_due_ = never;
  reactor::timer timer_;
  std::atomic<bool> retired_ = false;
  reactor::timer retirement_;

  std::atomic<bool> sampled_ = false;
  bool busy_ = true;
  bool was_busy_ = true;
  reactor::timer idleness_;

  std::shared_ptr<const waker> waker_;
  std::atomic<bool> woken_ = false;
  std::atomic<pid_t> pid_ = 0;
  std::atomic<mechanism> mechanism_ = mechanism::none;
  std::atomic<std::size_t> inherited_bytes_ = 0;
  worker_ending ending_;
  std::atomic<bool> ended_ = false;
};

}  // namespace bulkhead::internal
