#pragma once

#include "actors/pool/connection_plan.hpp"

namespace bulkhead::internal {

/// The control of a pool's worker on another machine, which it reaches by notes to the agent there.
/// The worker's connection, its actor and its node's thread share it. Thread-safe.
///
/// Time limits are kept on the host. On the node, one could strike while the reply is on its way.
class remote_worker final : public worker_control {
 public:
  remote_worker(std::shared_ptr<runtime_core> core, std::shared_ptr<node_link> agent)
      : worker_control{core->events(), core->stalls(), unused_turns_},
        core_{std::move(core)},
        agent_{std::move(agent)} {}

  /// Opens its stream, and starts the actor that holds `held` and ends when the worker does. Null
  /// if the node takes no new work.
  std::shared_ptr<node_stream> begin(const connection_plan& plan, slot held);

  runtime_core& core() const { return *core_; }
  node_link& agent() const { return *agent_; }
  void tell(host_note note) const;

  /// It was stopped so long ago that its node must have fallen silent.
  bool is_overdue() const { return is_overdue_; }
  void publish_ending(worker_ending ending);
  void await_wake() {
    caller_.sleep_unless([this] { return is_woken(); });
  }

  void set_gauges(const worker_gauges& gauges);
  std::uint64_t backpressure_waits() override;
  std::optional<std::size_t> resident_bytes(bool may_wait) override;
  void offer_slot(waker give_way);
  bool reclaim_slot();
  void keep_slot();

 private:
  void send_stop(const failure& first_reason, bool gently) override;
  void send_retire(duration grace) override { tell(retire_note{grace}); }
  void wake_thread() override { caller_.wake(); }
  void hear(agent_note note);
  void hear_ending(ending_note last);
  /// Returns the waker to call, if the slot is wanted.
  waker hear_of_slot(slot_news news);

  const std::shared_ptr<runtime_core> core_;
  const std::shared_ptr<node_link> agent_;
  /// The true counter is on the node, where the agent decides which replies count.
  turn_counter unused_turns_{};
  sleeper caller_{};
  std::atomic<bool> is_overdue_ = false;

  // These are set by `begin`.
  std::weak_ptr<node_stream> stream_;
  std::function<void(bool)> on_queueing_;

  /// From when `actor` is set until it has been told of the end.
  std::atomic<bool> actor_awaits_end_ = false;
  worker_gauges gauges_ GUARDED_BY(mutex_);
  /// The threads that wait for a fresh reading.
  guarded<std::vector<waker>> samplers_;
  waker give_way_ GUARDED_BY(mutex_);
  bool is_slot_wanted_ GUARDED_BY(mutex_) = false;
  bool is_queued_ GUARDED_BY(mutex_) = false;
};

}  // namespace bulkhead::internal
