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
  /// This is a child of `fork`, where it would never be ready, and nothing else may be called.
  bool is_inherited() const { return forks_.has_forked(); }

  /// Called once. Returns the callbacks, which are the caller's to run.
  std::vector<future_base::callback> settle(ending how);
  /// Null if `until` came first. An ending never changes.
  const ending* wait(internal::time_point until);
  bool call_when_ready(future_base::callback function);
  void cancel();

  /// Somebody will hear of the outcome even if the future is dropped.
  std::atomic<bool> has_heir = false;

 private:
  const internal::fork_detector forks_;
  const std::weak_ptr<future_queue> queue_;
  const std::uint64_t number_ = 0;
  std::stop_source stop_;

  internal::mutex mutex_;
  std::condition_variable settled_;
  /// Apart, so that a future takes little room while it waits.
  std::unique_ptr<const ending> ending_;
  std::vector<future_base::callback> callbacks_;
};

}  // namespace bulkhead::detail
