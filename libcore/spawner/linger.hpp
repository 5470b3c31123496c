#pragma once

#include <algorithm>
#include <optional>

#include "libcore/base/clock.hpp"

namespace bulkhead::internal {

/// How long a command's leftovers may go on after its first process has ended.
class linger_clock {
 public:
  static constexpr duration longest_by_default = std::chrono::seconds{5};
  static constexpr duration longest_sleep = std::chrono::milliseconds{200};

  /// If the user `asked` for a time, the leftovers get all of it, even if they only sleep.
  linger_clock(std::optional<duration> asked, time_point now)
      : ends_{later(now, std::max(asked.value_or(longest_by_default), duration{}))},
        minds_sleep_{!asked},
        last_active_{now},
        next_look_{now} {}

  time_point next_look() const { return next_look_; }

  /// Takes note of a look at that many processes. True if their time is up.
  bool note_look(time_point now, bool was_active, std::size_t processes) {
    constexpr duration shortest_period = std::chrono::milliseconds{20};
    constexpr duration for_each_process = std::chrono::microseconds{400};
    if (was_active) last_active_ = now;
    const auto period = std::max(shortest_period, for_each_process * static_cast<long>(processes));
    next_look_ = std::min(now + period, ends_);
    return now >= ends_ || (minds_sleep_ && now - last_active_ >= longest_sleep);
  }

  /// Leaves out the time for which they were paused.
  void postpone(duration pause) {
    ends_ = later(ends_, pause);
    last_active_ += pause;
  }

 private:
  time_point ends_;
  bool minds_sleep_;
  time_point last_active_;
  time_point next_look_;
};

}  // namespace bulkhead::internal
