#pragma once

#include <atomic>
#include <cstdint>

#include "libcore/base/clock.hpp"

namespace bulkhead::internal {

/// Lets one end of a channel sleep until the other has done something. The sleeper announces
/// itself and then looks once more; the other end acts and then looks for a sleeper. All of that
/// is sequentially consistent, so one of the two sees the other.
class sleeper {
 public:
  /// Sleeps on a futex unless `ready()`. It may return early.
  void sleep_unless(auto&& ready) {
    state_.store(on_futex);
    if (!ready()) futex_wait();
    state_.store(awake);
  }

  /// For an end that has no thread to block: asks the other to write to the wake-up socket instead.
  void ask_for_wakeup() { state_.store(on_wakeup); }

  /// Wakes a thread that sleeps here. True if the wake-up socket was asked for, which the caller
  /// now writes to.
  bool wake() { return state_.load() != awake && wake_slowly(); }

  bool is_asleep() const { return state_.load() == on_futex; }

  /// Wakes such threads whatever the other end has written here.
  void interrupt();

 private:
  static constexpr std::uint32_t awake = 0;
  static constexpr std::uint32_t on_futex = 1;
  static constexpr std::uint32_t on_wakeup = 2;

  void futex_wait();
  void futex_wake();
  bool wake_slowly();

  std::atomic<std::uint32_t> state_;
};

/// Waits without sleeping, for about as long as falling asleep and waking would take. After a spin
/// in vain it skips the next ones, more of them each time, so a crowded machine loses little.
class spinner {
 public:
  /// True if `ready()` became true.
  bool spin_until(auto&& ready) {
    if (skips_left_ > 0) {
      --skips_left_;
      return false;
    }
    time_point give_up{};
    for (unsigned round = 1; !ready(); ++round) {
      relax();
      if (round % rounds_per_clock != 0) continue;
      const auto now = clock::now();
      if (round == rounds_per_clock) give_up = now + patience;
      if (now > give_up) return missed();
    }
    penalty_ /= 2;
    return true;
  }

 private:
  static constexpr unsigned rounds_per_clock = 32;
  static constexpr duration patience = std::chrono::microseconds{40};
  static constexpr unsigned longest_penalty = 255;

  static void relax() {
#if defined(__x86_64__) || defined(__i386__)
    __builtin_ia32_pause();
#elif defined(__aarch64__)
    asm volatile("yield");
#endif
  }

  bool missed() {
    skips_left_ = penalty_;
    penalty_ = penalty_ < longest_penalty ? 2 * penalty_ + 1 : longest_penalty;
    return false;
  }

  unsigned skips_left_ = 0;
  unsigned penalty_ = 0;
};

}  // namespace bulkhead::internal
