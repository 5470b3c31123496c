#pragma once

#include <condition_variable>

#include "actors/pool/worker_connection.hpp"

namespace bulkhead::internal {

/// What the host knows of a pool's worker on another machine, apart from its calls. Its line, its
/// actor, its timer and its node's thread share it. Thread-safe.
class remote_worker : public std::enable_shared_from_this<remote_worker> {
 public:
  remote_worker(std::shared_ptr<runtime_core> core, std::shared_ptr<node_link> agent)
      : core_{std::move(core)}, agent_{std::move(agent)} {}

  /// Begins its conversation, and the actor that holds `held` and ends when the worker does. Null
  /// if the node takes no new work.
  std::shared_ptr<node_stream> begin(const connection_plan& plan, slot held);

  runtime_core& core() const { return *core_; }
  node_link& agent() const { return *agent_; }
  const any_actor& actor() const { return actor_; }
  void tell(host_note note) const;

  void stop(failure reason, bool gently);
  void retire(duration grace);
  bool is_retired() const { return is_retired_; }
  void set_limit(time_point deadline, std::optional<duration> timeout);
  bool is_stopped() const { return is_stopped_; }
  std::optional<failure> stop_reason() const;
  /// It was stopped so long ago that its node must have fallen silent.
  bool is_overdue() const { return is_overdue_; }

  void publish_ending(worker_ending ending);
  const worker_ending* ending() const { return has_ended_ ? &ending_ : nullptr; }

  void set_waker(waker wake);
  void wake();
  bool take_wake() { return is_woken_.load() && is_woken_.exchange(false); }
  bool is_woken() const { return is_woken_; }
  void await_wake() const { parking_.park(); }

  void set_gauges(const worker_gauges& gauges);
  worker_gauges gauges(bool fresh);
  void offer_slot(waker give_way);
  bool reclaim_slot();

 private:
  void hear(agent_note note);
  void note_queueing(bool is_queued);
  void check_time();
  void arm_timer(time_point now);
  time_point timeout_expiry(time_point now) const;

  const std::shared_ptr<runtime_core> core_;
  const std::shared_ptr<node_link> agent_;
  std::weak_ptr<node_stream> stream_;
  any_actor actor_;
  const parking parking_;
  const waker unpark_ = parking_.as_waker();

  mutable mutex mutex_;
  std::shared_ptr<const waker> waker_;
  std::optional<failure> stop_reason_;
  time_point deadline_ = never;
  std::optional<duration> timeout_;
  time_point limit_began_{};
  duration stalled_then_{};
  time_point timer_due_ = never;
  reactor::timer timer_;
  worker_gauges gauges_;
  std::uint64_t gauge_readings_ = 0;
  std::condition_variable gauges_changed_;
  waker give_way_;
  bool is_slot_wanted_ = false;
  bool is_queued_ = false;
  std::function<void(bool)> on_queueing_;
  worker_ending ending_;

  std::atomic<bool> is_woken_ = false;
  std::atomic<bool> is_stopped_ = false;
  std::atomic<bool> is_overdue_ = false;
  std::atomic<bool> is_retired_ = false;
  std::atomic<bool> is_ending_ = false;
  std::atomic<bool> has_ended_ = false;
};

}  // namespace bulkhead::internal
