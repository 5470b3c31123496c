#pragma once

#include <atomic>
#include <memory>

#include <bulkhead/detail/lease_base.hpp>

#include "actors/pool/pool_worker.hpp"

namespace bulkhead::internal {
class pool_actor;
}  // namespace bulkhead::internal

namespace bulkhead::detail {

/// The hold on a pool's worker that stands behind a lease. It gives the worker back exactly once.
class lease_state {
 public:
  lease_state(std::shared_ptr<internal::pool_worker> worker,
              internal::actor_of<internal::pool_actor> pool);
  lease_state(const lease_state&) = delete;
  lease_state& operator=(const lease_state&) = delete;
  ~lease_state();

  internal::pool_worker& worker() const { return *worker_; }
  bool valid() const;
  bool is_inherited() const { return worker_->context().core->is_inherited(); }
  /// Lets the worker go, and frees its place in the pool.
  void end(restart_reason reason);

  /// Why no call can be made, if none can. The first one after a crash hears of the crash.
  std::optional<failure> check_fit();
  /// A call has reported how the worker ended.
  void note_reported() { reported_ = true; }

  /// Held for the length of a call.
  std::atomic<bool> busy = false;
  /// This object itself, from the end of its lease to the end of the call that was in progress.
  std::unique_ptr<lease_state> dropped_in_call;

 private:
  void give_back();

  std::shared_ptr<internal::pool_worker> worker_;
  internal::actor_of<internal::pool_actor> pool_;
  std::atomic<bool> given_back_ = false;
  bool reported_ = false;
};

}  // namespace bulkhead::detail

namespace bulkhead::internal {
using detail::lease_state;
}  // namespace bulkhead::internal
