#include "libcore/wire/sleeper.hpp"

#include <linux/futex.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <climits>

// `std::atomic::wait` would not do: it works within one process only.
namespace bulkhead::internal {

void sleeper::futex_wait() { ::syscall(SYS_futex, &state_, FUTEX_WAIT, on_futex, nullptr); }

void sleeper::futex_wake() { ::syscall(SYS_futex, &state_, FUTEX_WAKE, INT_MAX); }

bool sleeper::wake_slowly() {
  const auto was = state_.exchange(awake);
  if (was == on_futex) futex_wake();
  return was == on_wakeup;
}

void sleeper::interrupt() {
  auto expected = on_futex;
  state_.compare_exchange_strong(expected, awake);
  futex_wake();
}

}  // namespace bulkhead::internal
