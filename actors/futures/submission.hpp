#pragma once

#include <memory>
#include <optional>
#include <stop_token>
#include <string>

#include "actors/core/runtime_core.hpp"
#include "actors/futures/saved_settings.hpp"
#include "actors/futures/submitted_future.hpp"

namespace bulkhead::internal {

using detail::future_state;
using detail::submitted_future;

/// One submitted item: little more than its argument while it waits, and then a run.
/// For one thread at a time. Destroy it under no lock, since it owns the application's sinks.
class submission {
 public:
  submission(std::shared_ptr<submitted_future> state, std::shared_ptr<detail::entry> task,
             saved_settings settings, const std::stop_token& stop, std::string argument);
  submission(const submission&) = delete;
  submission& operator=(const submission&) = delete;
  ~submission();

  const std::shared_ptr<submitted_future>& state() const { return state_; }

  bool may_nest() const { return task_->may_nest; }
  /// Without the deadline and the stop token.
  const run_options& options() const { return *settings_.options; }
  time_point submitted_at() const { return submitted_at_; }

  /// When it leaves the queue if it has not begun.
  time_point gives_up_at() const { return std::min(settings_.deadline, queue_wait_ends()); }
  failure verdict_on_giving_up() const;

  /// Makes it a run that tries this node first, or says why it cannot be one. Starts nothing.
  std::optional<failure> prepare(const std::shared_ptr<runtime_core>& core, const std::string& node,
                                 waker wake);
  /// Does what can be done now, and gives the ending once there is one.
  std::optional<future_state::ending> step();

 private:
  class run;
  struct canceller {
    /// Cancelling may destroy this object, so it works on a copy.
    void operator()() const {
      const auto copy = state;
      copy->cancel();
    }
    std::shared_ptr<submitted_future> state;
  };

  time_point queue_wait_ends() const;
  failure queue_timeout() const;

  std::shared_ptr<submitted_future> state_;
  std::shared_ptr<detail::entry> task_;
  saved_settings settings_;
  std::string argument_;
  time_point submitted_at_ = clock::now();
  std::unique_ptr<run> run_;
  std::unique_ptr<std::stop_callback<canceller>> on_stop_;
};

}  // namespace bulkhead::internal
