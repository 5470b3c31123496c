#include "libcore/wire/sleeper.hpp"

#include <linux/futex.h>
#include <sched.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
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

bool spinner::goes_on(progress& so_far) {
  using std::chrono::microseconds;
  constexpr duration before_offers = microseconds{2};
  constexpr unsigned longest_penalty = 255;
  const auto now = clock::now();
  if (so_far.began == time_point{}) so_far.began = now;
  if (now - so_far.began <= patience_) {
    if (now - so_far.began >= before_offers && offer_cpu(now)) so_far.has_let_another_run = true;
    return true;
  }
  if (so_far.has_let_another_run) {
    penalty_ /= 2;
  } else {
    skips_left_ = penalty_;
    penalty_ = std::min(2 * penalty_ + 1, longest_penalty);
  }
  return false;
}

bool spinner::offer_cpu(time_point now) {
  constexpr duration shortest_switch = std::chrono::microseconds{3};
  constexpr duration longest_brief_use = std::chrono::microseconds{500};
  constexpr duration longest_rest = std::chrono::seconds{1};
  if (manner_ == manner::keeps_cpu || now < rest_began_ + rest_) return false;
  ::sched_yield();
  const auto away = clock::now() - now;
  if (away <= longest_brief_use) return away >= shortest_switch;
  // A busy thread keeps the CPU for its whole time slice, whereas a sleeper would have been woken.
  // So the offers rest, and for much longer if that happens again soon.
  const bool is_repeated = now < rest_began_ + 2 * rest_ + 8 * away;
  rest_ = std::min(is_repeated ? 4 * std::max(rest_, away) : away, longest_rest);
  rest_began_ = now + away;
  return false;
}

}  // namespace bulkhead::internal
