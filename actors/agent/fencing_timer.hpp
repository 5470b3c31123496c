#pragma once

#include <csignal>
#include <ctime>

#include "actors/nodes/policy.hpp"
#include "libcore/os/file.hpp"

namespace bulkhead::internal {

/// How long an agent may go on without a word from its host, which gives its work to others after
/// that. The kernel enforces it, so it holds for an agent that is frozen or stuck too.
class fencing_timer {
 public:
  fencing_timer() {
    sigevent fatal{};
    fatal.sigev_notify = SIGEV_SIGNAL;
    fatal.sigev_signo = SIGKILL;
    checked(::timer_create(CLOCK_BOOTTIME, &fatal, &timer_), "make a timer");
  }
  fencing_timer(const fencing_timer&) = delete;
  fencing_timer& operator=(const fencing_timer&) = delete;
  ~fencing_timer() { ::timer_delete(timer_); }

  time_point end() const { return end_; }

  void extend_to(time_point end) {
    end_ = end;
    itimerspec setting{};
    if (end != never) {
      const auto left = std::max(end - clock::now(), duration{}) + time_to_give_up;
      const auto seconds = std::chrono::floor<std::chrono::seconds>(left);
      setting.it_value = {seconds.count(), (left - seconds).count()};
    }
    ::timer_settime(timer_, 0, &setting, nullptr);
  }

 private:
  timer_t timer_{};
  time_point end_ = never;
};

}  // namespace bulkhead::internal
