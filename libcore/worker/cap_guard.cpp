#include "libcore/worker/cap_guard.hpp"

#include <cstdlib>
#include <new>

#include "libcore/cgroup/oom_evidence.hpp"
#include "libcore/worker/recorder.hpp"

namespace bulkhead::internal {
namespace {

last_words* guarded_words = nullptr;
pid_t guarded_process = 0;
bool guarded_by_rlimit = false;
std::new_handler users_new_handler = nullptr;

/// False without a cap, and in a process that the task forked, which has no channel.
bool note_exhaustion() {
  if (::getpid() != guarded_process) return false;
  guarded_words->leave(failure_kind::memory_exceeded, {});
  return true;
}

[[noreturn]] void exit_exhausted() {
  if (!note_exhaustion()) throw std::bad_alloc{};
  ::_exit(EXIT_FAILURE);
}

void on_failed_new() {
  if (guarded_words != nullptr) {
    recorder::record_call(crash_trigger::failed_allocation, __builtin_return_address(0));
  }
  if (guarded_words != nullptr || users_new_handler == nullptr) exit_exhausted();
  users_new_handler();
}

}  // namespace

cap_guard::cap_guard(std::size_t cap, mechanism how, std::size_t baseline, int oom_counter,
                     last_words& words)
    : cap_{cap}, how_{how}, baseline_{baseline}, oom_counter_{oom_counter} {
  guarded_words = &words;
  guarded_process = ::getpid();
  guarded_by_rlimit = how == mechanism::rlimit;
}

void cap_guard::prepare() { users_new_handler = std::set_new_handler(on_failed_new); }

void cap_guard::note_allocation_error() {
  if (guarded_by_rlimit && errno == ENOMEM) note_exhaustion();
}

void cap_guard::forget_allocation_errors() const {
  if (how_ == mechanism::rlimit) errno = 0;
}

void cap_guard::exit_on_allocation_error() const {
  if (how_ == mechanism::rlimit && errno == ENOMEM) exit_exhausted();
}

void cap_guard::exit_if_over_cap() {
  const bool sampled = how_ == mechanism::rlimit || how_ == mechanism::watch;
  if (sampled ? over_sampled_cap()
              : oom_counter_ >= 0 && tells_of_oom_kill(read_all(oom_counter_).value_or(""))) {
    exit_exhausted();
  }
}

bool cap_guard::over_sampled_cap() {
  const auto before = std::exchange(last_, process_totals::so_far());
  if (last_.peak_resident <= *cap_) return false;
  const auto now = sample_process(::getpid()).value_or(memory_sample{});
  if (now.own > *cap_ + baseline_) return true;
  // The memory may be free again. A new peak still counts if this item's faults account for it.
  const process_totals growth{.peak_resident = last_.peak_resident - before.peak_resident,
                              .faulted = last_.faulted - before.faulted};
  return growth.proven_peak(0) > 0 && last_.proven_peak(now.file + baseline_) > *cap_;
}

}  // namespace bulkhead::internal
