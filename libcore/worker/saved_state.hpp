#pragma once

#include <atomic>

#include "libcore/messaging/endpoint.hpp"

namespace bulkhead::internal {

/// An actor's end of its saved state. `save` only keeps a copy. The worker calls `commit` before
/// anything leaves it, and at the end of each turn. Thread-safe.
class saved_state {
 public:
  explicit saved_state(std::shared_ptr<endpoint> through) : through_{std::move(through)} {}

  /// As in `actor_port`.
  result<void> save(std::string packed);
  result<bool> restore(const std::string& type, const std::function<void(detail::reader&)>& read);

  bool is_pending() const { return is_pending_.load(std::memory_order_acquire); }
  /// If the commit fails, the router stops the worker. A process then never returns from this.
  std::optional<failure> commit() { return is_pending() ? commit_pending() : std::nullopt; }
  /// An exception is ending the actor. Nothing more is committed, whatever its destructor saves.
  void abandon();

 private:
  std::optional<failure> commit_pending();
  /// Asks the router for the committed state. The first answer also says how to commit.
  result<std::string> fetch() REQUIRES(mutex_);

  const std::shared_ptr<endpoint> through_;
  /// Held during a commit, so that the message of another thread cannot overtake the commit.
  mutex mutex_;
  std::string pending_ GUARDED_BY(mutex_);
  std::atomic<bool> is_pending_ = false;
  std::optional<bool> commits_by_frame_ GUARDED_BY(mutex_);
  /// Why the last `restore` has failed. A `save` would replace state that nobody has read.
  std::optional<failure> unread_ GUARDED_BY(mutex_);
  bool is_abandoned_ GUARDED_BY(mutex_) = false;
};

}  // namespace bulkhead::internal
