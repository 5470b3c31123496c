#pragma once

#include <memory>
#include <optional>
#include <string>

#include "actors/placement/survey.hpp"
#include "actors/pool/policy.hpp"
#include "actors/pool/worker_key.hpp"
#include "actors/worker/worker_connection.hpp"
#include "libcore/base/mutex.hpp"

namespace bulkhead::internal {

/// A pool's options and totals. Leases update the totals themselves, so that a snapshot shows
/// whatever has returned before it.
class pool_context {
 public:
  pool_context(std::shared_ptr<runtime_core> core, const pool_options& options,
               bool announces_restarts)
      : core{std::move(core)}, options{options}, announces_restarts{announces_restarts} {}

  void update(auto change) { totals_.with(change); }

  pool_snapshot read() const {
    auto totals = totals_.copy();
    totals.queue_depth += queued_on_nodes;
    return totals;
  }

  const std::shared_ptr<runtime_core> core;
  const pool_options options;
  const bool announces_restarts;
  /// Requests that have left the pool's queue, and wait in a node's.
  std::atomic<std::size_t> queued_on_nodes = 0;

 private:
  guarded<pool_snapshot> totals_;
};

/// One worker of a pool. The calls on its connection belong to whoever leases it; the rest is
/// thread-safe.
class pool_worker final : public std::enable_shared_from_this<pool_worker> {
 public:
  /// `held` is the slot that `connection` was started with.
  pool_worker(std::shared_ptr<pool_context> context, std::shared_ptr<const worker_key> key,
              machine where, slot::weak_type held, std::unique_ptr<worker_connection> connection);
  pool_worker(const pool_worker&) = delete;
  pool_worker& operator=(const pool_worker&) = delete;
  ~pool_worker() { dismiss(restart_reason::shutdown); }

  pool_context& context() const { return *context_; }
  const worker_key& key() const { return *key_; }
  worker_connection& connection() const { return *connection_; }
  worker_control& control() const { return control_; }
  /// Null on this machine.
  const std::shared_ptr<node_link>& agent() const { return machine_.agent; }

  /// Lets the worker go, unless that has been done: it is asked to shut down, and then killed.
  void dismiss(restart_reason reason);
  /// Dismisses it if it has ended by itself or a cycling policy says so.
  void review();
  std::optional<restart_reason> dismissed_for() const;

  /// It is idle from the end of its constructor, except during a call.
  void set_idle(bool idle) {
    activity_.store(idle ? activity::idle : activity::in_call, std::memory_order_relaxed);
  }
  /// When the runtime ends, the worker then runs its destructor if it is idle, or else is killed.
  void shut_down_with_runtime();

  /// While it is idle, other work that lacks a slot may have it dismissed.
  void offer_slot();
  /// Ends that. False, and it is dismissed, if the slot is already spoken for.
  bool reclaim_slot();
  /// The same two for a worker that decides for itself when it goes, after `give_way` has asked it.
  void offer_slot(const waker& give_way);
  void keep_slot();

  void note_use(std::uint64_t requests);
  std::uint64_t requests() const { return requests_; }
  time_point last_used() const { return last_used_; }
  /// Samples its memory.
  std::optional<std::size_t> sample(bool may_wait = false);

 private:
  enum class activity : std::uint8_t { starting, idle, in_call };

  bool can_end_in_order() const;
  /// Takes the worker out of the pool's totals. False if that was done before.
  bool count_dismissal(restart_reason reason);
  wear wear_so_far() const;

  std::shared_ptr<pool_context> context_;
  std::shared_ptr<const worker_key> key_;
  const machine machine_;
  const std::unique_ptr<worker_connection> connection_;
  worker_control& control_ = connection_->control();
  /// The worker's actor owns the slot, and gives it back.
  slot::weak_type slot_;
  std::atomic<activity> activity_ = activity::starting;
  std::atomic<std::uint64_t> requests_ = 0;
  std::atomic<time_point> last_used_ = clock::now();

  mutable mutex mutex_;
  std::optional<restart_reason> dismissed_for_ GUARDED_BY(mutex_);
  std::optional<std::size_t> resident_bytes_ GUARDED_BY(mutex_);
};

}  // namespace bulkhead::internal
