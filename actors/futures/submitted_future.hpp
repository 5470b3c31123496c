#pragma once

#include <cstdint>
#include <memory>
#include <stop_token>

#include "libcore/messaging/future_state.hpp"

namespace bulkhead::detail {

class future_queue;

/// The future of `runtime::submit`, which a queue works for. Thread-safe.
class submitted_future final : public future_state {
 public:
  submitted_future(std::weak_ptr<future_queue> queue, std::uint64_t number)
      : queue_{std::move(queue)}, number_{number} {}

  /// Its place in the order of submission.
  std::uint64_t number() const { return number_; }
  std::stop_token stop_token() const { return stop_.get_token(); }

  const ending* wait(internal::time_point until) override;
  void cancel() override;

 private:
  const std::weak_ptr<future_queue> queue_;
  const std::uint64_t number_;
  std::stop_source stop_;
};

}  // namespace bulkhead::detail
