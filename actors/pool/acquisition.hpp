#pragma once

#include <atomic>
#include <memory>
#include <optional>
#include <stop_token>

#include <bulkhead/pool.hpp>

#include "actors/pool/pool_actor.hpp"

namespace bulkhead::detail {

/// What stands behind a `pool`.
class pool_state {
 public:
  pool_state(const std::shared_ptr<runtime_core>& core, const pool_options& options,
             bool announces_restarts = true);

  /// Ends the pool. `done` is kept when its workers are gone.
  void shut_down(internal::pending_answer<void>::promise done) const;

  const std::shared_ptr<internal::pool_context> context;
  /// Why the pool cannot be used. It has no actor then.
  const std::optional<failure> problem;
  const internal::actor_of<internal::pool_actor> actor;
  std::atomic<std::uint64_t> last_request = 0;
  /// The longest `shutdown_timeout` that any worker was given.
  std::atomic<internal::duration> longest_shutdown{};
};

}  // namespace bulkhead::detail

namespace bulkhead::internal {

using detail::pool_state;

/// A pool's state. If the pool was moved from or inherited, a state whose `problem` says so.
std::shared_ptr<pool_state> state_of_pool(const pool& from);

/// Getting a ready worker from a pool: the queue first, and then the handshake if it is a new one.
class acquisition {
 public:
  acquisition(pool_state& from, const detail::recipe& wanted, const worker_options& options,
              waker wake, const actor_birth& birth = {});
  acquisition(const acquisition&) = delete;
  acquisition& operator=(const acquisition&) = delete;
  ~acquisition();

  /// True once `take_result` has the answer. Otherwise the waker will be called while `lease` is
  /// null, and after that the lease's connection says when to go on.
  bool step();
  lease_state* lease() const { return lease_.get(); }
  result<std::unique_ptr<lease_state>> take_result();

 private:
  bool step_handshake();
  failure explain_start(failure verdict) const;

  actor_of<pool_actor> pool_;
  std::uint64_t id_;
  duration start_timeout_;
  std::stop_token stop_;
  pending_answer<std::unique_ptr<lease_state>> answer_;
  bool waiting_ = false;
  std::unique_ptr<lease_state> lease_;
  std::optional<failure> failure_;
  std::optional<std::stop_callback<std::function<void()>>> on_stop_;
};

}  // namespace bulkhead::internal
