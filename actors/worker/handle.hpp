#pragma once

#include "actors/core/runtime_core.hpp"
#include "actors/worker/control.hpp"
#include "actors/worker/spec.hpp"
#include "actors/worker/worker_channel.hpp"

namespace bulkhead::internal {

/// The control of a worker on this machine, which it reaches through the channel and the spawner.
/// The worker's actor, its session and their timers share it. Thread-safe.
class worker_handle final : public worker_control {
 public:
  worker_handle(std::shared_ptr<runtime_core> core, std::shared_ptr<const worker_spec> spec,
                std::shared_ptr<worker_channel> channel_of_worker);

  runtime_core& core() const { return *core_; }
  const std::shared_ptr<runtime_core>& shared_core() const { return core_; }
  const worker_spec& spec() const { return *spec_; }
  const std::shared_ptr<const worker_spec>& shared_spec() const { return spec_; }
  const std::shared_ptr<worker_channel>& channel_of_worker() const { return channel_; }
  const channel& shared() const { return channel_->shared(); }

  // These are set before anything is asked of the worker.
  /// The path of the pipe on which its run offers it jobserver tokens, if the run does.
  std::string jobserver;
  /// Its `launch_order::command`. Cleared if the command cannot be started without a fork.
  std::string command;
  /// What `resident_bytes` passes to `sample_tree`.
  std::size_t sampled_up_to = 0;

  /// Lets the worker drop what the host will never read.
  void abandon();
  /// Lets the spawner sample an idle worker's memory less often.
  void set_busy(bool busy) { set_busy_with(&idle_watch::has_request, busy); }

  /// The worker wants to reach actors. Only its first socket counts.
  void join_router(unique_fd socket);
  /// Whether an actor that it has started is still alive.
  bool has_children() const;

  /// While it has a spawner, a stop goes straight there, and does not wait for a scheduler.
  void set_spawner(std::weak_ptr<spawner_client> spawner);
  void publish_start(const started_notice& started);
  void publish_ending(worker_ending ending);
  /// 0 for a worker in this process, and until a long-lived one has started.
  pid_t pid() const { return pid_; }
  mechanism enforced_by() const { return mechanism_; }
  std::uint64_t backpressure_waits() override { return shared().header().backpressure_waits; }
  std::optional<std::size_t> resident_bytes(bool may_wait) override;

 private:
  struct idle_watch {
    bool has_request = true;
    bool has_messages = false;
    /// At any time since the last check.
    bool was_busy = true;
    /// Null once the worker has been idle for a whole period.
    reactor::timer next_check;
  };

  void send_stop(const failure& first_reason, bool gently) override;
  void send_retire(duration grace) override;
  void wake_thread() override { shared().header().host.interrupt(); }
  void set_busy_with(bool idle_watch::* reason, bool busy);
  void check_idleness();
  member_terms terms_of_membership();

  const std::shared_ptr<runtime_core> core_;
  const std::shared_ptr<const worker_spec> spec_;
  const std::shared_ptr<worker_channel> channel_;

  std::weak_ptr<spawner_client> spawner_ GUARDED_BY(mutex_);
  idle_watch idleness_ GUARDED_BY(mutex_);
  /// Held while the worker joins or leaves the router, so that it cannot join after its end.
  mutex membership_mutex_;
  std::optional<membership> membership_ GUARDED_BY(membership_mutex_);
  bool may_join_ GUARDED_BY(membership_mutex_) = true;
  /// Set once, before `is_member_` is raised.
  std::function<bool()> has_children_;
  std::atomic<bool> is_member_ = false;

  // From the spawner's notice of the start.
  std::atomic<pid_t> pid_ = 0;
  std::atomic<mechanism> mechanism_ = mechanism::none;
  std::atomic<std::size_t> inherited_bytes_ = 0;
  std::atomic<bool> is_sampled_ = false;
};

}  // namespace bulkhead::internal
