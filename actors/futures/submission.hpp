#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <stop_token>
#include <string>

#include "actors/engine/engine.hpp"
#include "actors/futures/future_state.hpp"

namespace bulkhead::internal {

using detail::future_state;

/// One submitted item: little more than its argument and options while it waits, and then a run.
/// For one thread at a time. Destroy it under no lock, since it owns the application's sinks.
class submission {
 public:
  submission(std::shared_ptr<future_state> state, std::shared_ptr<detail::entry> task,
             run_options&& options, std::string argument);
  submission(const submission&) = delete;
  submission& operator=(const submission&) = delete;
  ~submission();

  const std::shared_ptr<future_state>& state() const { return state_; }

  bool may_nest() const { return task_->may_nest; }
  std::size_t concurrency() const { return options_.concurrency; }

  /// When it is to leave the queue without having run, and the verdict then.
  time_point gives_up_at() const { return std::min(options_.deadline, patience_ends_); }
  failure waited_in_vain() const;

  /// Checks the options and notes the host's surroundings. Starts nothing.
  void prepare(const std::shared_ptr<engine>& host, waker wake);
  bool is_prepared() const { return run_ != nullptr; }
  /// Does what can be done now, and gives the ending once there is one.
  std::optional<future_state::ending> step();

 private:
  class run;

  failure queue_timeout() const;

  std::shared_ptr<future_state> state_;
  std::shared_ptr<detail::entry> task_;
  run_options options_;
  std::string argument_;
  time_point patience_ends_;
  std::unique_ptr<run> run_;
  std::unique_ptr<std::stop_callback<std::function<void()>>> on_stop_;
};

}  // namespace bulkhead::internal
