#pragma once

#include <pthread.h>

#include <csignal>

namespace bulkhead::internal {

inline bool is_ignored(int signal) {
  struct sigaction action{};
  return ::sigaction(signal, nullptr, &action) == 0 && action.sa_handler == SIG_IGN;
}

inline sigset_t set_of_signal(int signal) {
  sigset_t just_this;
  ::sigemptyset(&just_this);
  ::sigaddset(&just_this, signal);
  return just_this;
}

/// Blocks or unblocks one signal in this thread. Safe in a signal handler.
inline void mask_signal(int how, int signal) {
  const auto just_this = set_of_signal(signal);
  ::pthread_sigmask(how, &just_this, nullptr);
}

/// Blocks this thread's signals while it lives. Threads started meanwhile inherit that, so the
/// application's signals are never delivered to them.
class signals_blocked {
 public:
  signals_blocked() {
    sigset_t all;
    ::sigfillset(&all);
    // Blocking a fault would only bypass the application's crash handler.
    for (const int fault : {SIGSEGV, SIGBUS, SIGFPE, SIGILL}) ::sigdelset(&all, fault);
    ::pthread_sigmask(SIG_BLOCK, &all, &before_);
  }
  signals_blocked(const signals_blocked&) = delete;
  signals_blocked& operator=(const signals_blocked&) = delete;
  ~signals_blocked() { ::pthread_sigmask(SIG_SETMASK, &before_, nullptr); }

 private:
  sigset_t before_{};
};

}  // namespace bulkhead::internal
