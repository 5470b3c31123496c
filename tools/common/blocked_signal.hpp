#pragma once

#include <csignal>
#include <ctime>

namespace bulkhead::tools {

/// Keeps one signal from this thread while it lives. One that is raised meanwhile is dropped.
class blocked_signal {
 public:
  explicit blocked_signal(int number) : number_{number} {
    ::sigemptyset(&blocked_);
    ::sigaddset(&blocked_, number);
    ::pthread_sigmask(SIG_BLOCK, &blocked_, &before_);
  }
  blocked_signal(const blocked_signal&) = delete;
  blocked_signal& operator=(const blocked_signal&) = delete;
  ~blocked_signal() {
    // Then whoever blocked it first is waiting for it.
    if (::sigismember(&before_, number_) == 1) return;
    const timespec no_wait{};
    ::sigtimedwait(&blocked_, nullptr, &no_wait);
    ::pthread_sigmask(SIG_UNBLOCK, &blocked_, nullptr);
  }

 private:
  int number_;
  sigset_t blocked_{};
  sigset_t before_{};
};

}  // namespace bulkhead::tools
