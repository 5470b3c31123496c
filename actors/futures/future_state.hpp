#pragma once

#include <atomic>
#include <cstdint>
#include <exception>
#include <memory>
#include <stop_token>
#include <vector>

#include <bulkhead/detail/future_base.hpp>

#include "actors/core/lifetime.hpp"
#include "libcore/base/clock.hpp"
#include "libcore/base/mutex.hpp"

namespace bulkhead::detail {

class future_queue;

/// What a future shares with the queue that works for it. Thread-safe.
class future_state {
 public:
  struct ending {
    encoded_outcome encoded;
    /// What a sink threw.
    std::exception_ptr thrown{};
  };

  future_state() = default;
  future_state(std::weak_ptr<future_queue> queue, std::uint64_t number)
      : queue_{std::move(queue)}, number_{number} {}

  /// Its place in the order of submission.
  std::uint64_t number() const { return number_; }
  std::stop_token stop_token() const { return stop_.get_token(); }
  /// True in a child of `fork`. It would never be ready there, and no other member may be called.
  bool is_inherited() const { return forks_.has_forked(); }

  /// Called once. Returns the callbacks, which are the caller's to run.
  std::vector<future_base::callback> settle(ending how);
  /// Null if `until` came first. An ending never changes.
  const ending* wait(internal::time_point until);
  bool call_when_ready(future_base::callback function);
  void cancel();

  /// A callback takes the outcome, so dropping the future does not cancel the work.
  std::atomic<bool> is_detached = false;

 private:
  const internal::fork_detector forks_;
  const std::weak_ptr<future_queue> queue_;
  const std::uint64_t number_ = 0;
  std::stop_source stop_;

  internal::mutex mutex_;
  std::condition_variable settled_;
  /// On the heap, so that a future is small while it waits.
  std::unique_ptr<const ending> ending_ GUARDED_BY(mutex_);
  std::vector<future_base::callback> callbacks_ GUARDED_BY(mutex_);
};

}  // namespace bulkhead::detail
