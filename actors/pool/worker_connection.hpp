#pragma once

#include "actors/worker/session.hpp"

namespace bulkhead::internal {

/// All that a pool needs of one worker, on whichever machine. The members mean what those of
/// `worker_session` do.
class worker_connection {
 public:
  /// A worker that was not retired is killed.
  virtual ~worker_connection() = default;

  // For whoever leases it.
  virtual void set_header(const call_header& header) = 0;
  /// Has the worker write to the files that are the host's stdout and stderr now.
  virtual void follow_streams() {}
  virtual void request(std::string_view argument) = 0;
  virtual void abandon() = 0;
  virtual const open_calls& calls() const = 0;
  virtual bool is_over() const = 0;
  virtual session_event next() = 0;
  virtual bool arm_wakeup() = 0;
  virtual void wait() = 0;

  // For any thread.
  virtual worker_control& control() const = 0;
  /// Tells by when the worker is sure to be gone, or `never` while that is not known. It may
  /// outlive the connection. On this machine a worker's slot stands for that, so the answer is
  /// always the past.
  virtual std::function<time_point()> end_forecast() const {
    return [] { return time_point{}; };
  }
  /// For a worker on another machine, where its true slot is: as `slot_pool::offer` and `reclaim`.
  virtual void offer_slot(const waker& /*give_way*/) {}
  virtual bool reclaim_slot() { return true; }
};

/// What a pool's worker is started from.
struct connection_plan {
  std::shared_ptr<const worker_spec> spec;
  /// The constructor's. It must outlive the connection.
  std::string_view argument;
  duration start_timeout;
  /// How long it may wait for a slot on another machine.
  duration queue_wait;
  /// Set if the pool looks at memory after each call: its ceiling, or 0.
  std::optional<std::size_t> sampled_up_to;
  any_actor owner;
  /// Hears when it begins and ceases to wait for a slot on its node.
  std::function<void(bool)> on_queueing{};
};

}  // namespace bulkhead::internal
