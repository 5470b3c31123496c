#pragma once

#include <atomic>
#include <exception>
#include <memory>
#include <vector>

#include <bulkhead/detail/future_base.hpp>

#include "libcore/base/clock.hpp"
#include "libcore/base/forks.hpp"
#include "libcore/base/mutex.hpp"

namespace bulkhead::detail {

/// What a future shares with whoever works for it. A subclass knows that work. Thread-safe.
class future_state {
 public:
  struct ending {
    encoded_outcome encoded;
    /// What a sink threw.
    std::exception_ptr thrown{};
  };

  virtual ~future_state() = default;

  /// True in a child of `fork`. It would never be ready there, and no other member may be called.
  bool is_inherited() const { return forks_.has_forked(); }

  /// Only the first ending counts. Returns the callbacks, which are the caller's to run.
  std::vector<future_base::callback> settle(ending how);
  /// Null if `until` came first. An ending never changes.
  virtual const ending* wait(internal::time_point until) { return wait_until_settled(until); }
  /// False, without keeping the function, if the future is ready.
  virtual bool call_when_ready(future_base::callback function);
  virtual void cancel() {}

  /// A callback takes the outcome, so dropping the future does not cancel the work.
  std::atomic<bool> is_detached = false;

 protected:
  const ending* settled() { return wait_until_settled({}); }
  const ending* wait_until_settled(internal::time_point until);

 private:
  const internal::fork_detector forks_;
  internal::mutex mutex_;
  std::condition_variable settled_;
  /// On the heap, so that a future is small while it waits.
  std::unique_ptr<const ending> ending_ GUARDED_BY(mutex_);
  std::vector<future_base::callback> callbacks_ GUARDED_BY(mutex_);
};

}  // namespace bulkhead::detail
