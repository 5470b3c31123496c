#pragma once

#include <memory>

#include "libcore/wire/channel.hpp"

namespace bulkhead::internal {

/// Asks a worker that is out of time for a backtrace, just before it is ended. After its answer,
/// the worker stands still until this object is destroyed.
class inquiry {
 public:
  /// Null if the worker could not answer, or with `only_if_timed` if it has no time limit.
  static std::unique_ptr<inquiry> open(pid_t worker, int channel_file, bool only_if_timed);

  inquiry(pid_t worker, int channel_file) : worker_{worker}, shared_{channel_file} {}
  inquiry(const inquiry&) = delete;
  inquiry& operator=(const inquiry&) = delete;
  ~inquiry() { shared_.header().inquiry = inquiry_step::closed; }

  time_point next_look() const { return next_look_; }
  /// Whether the answer is in, or not worth waiting for any longer.
  bool is_over(time_point now);

 private:
  pid_t worker_;
  channel shared_;
  time_point asked_at_{};
  duration cpu_then_{};
  time_point next_look_{};
};

}  // namespace bulkhead::internal
