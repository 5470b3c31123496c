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
  enum class manner : std::uint8_t {
    keeps_cpu,
    /// For one of many processes that wake each other. A spin in which another thread has run is
    /// not in vain, since that thread has been spared the wait for an idle CPU to wake.
    offers_cpu,
  };

  spinner() = default;
  spinner(manner how, duration patience) : manner_{how}, patience_{patience} {}

  /// True if `ready()` became true.
  bool spin_until(auto&& ready) {
    if (skips_left_ > 0) {
      --skips_left_;
      return false;
    }
    progress so_far;
    for (unsigned round = 1; !ready(); ++round) {
      relax();
      if (round % rounds_per_clock == 0 && !goes_on(so_far)) return false;
    }
    penalty_ /= 2;
    return true;
  }

  /// Spins for that long, and touches no shared memory.
  static void idle_for(duration length) {
    for (const auto end = clock::now() + length; clock::now() < end;) relax();
  }

 private:
  static constexpr unsigned rounds_per_clock = 32;

  struct progress {
    time_point began{};
    bool has_let_another_run = false;
  };

  static void relax() {
#if defined(__x86_64__) || defined(__i386__)
    __builtin_ia32_pause();
#elif defined(__aarch64__)
    asm volatile("yield");
#endif
  }

  bool goes_on(progress& so_far);
  /// True if another thread has made brief use of the CPU.
  bool offer_cpu(time_point now);

  manner manner_ = manner::keeps_cpu;
  duration patience_ = std::chrono::microseconds{40};
  unsigned skips_left_ = 0;
  unsigned penalty_ = 0;
  /// A time in which the CPU is not offered.
  time_point rest_began_{};
  duration rest_{};
};

}  // namespace bulkhead::internal
