#include "tools/driver/interrupts.hpp"

#include "tools/common/io.hpp"

namespace bulkhead::tools {
namespace {

/// Ends the listener. It is ignored by default, so a stray one does no harm.
constexpr int wake_signal = SIGURG;

}  // namespace

interrupts::interrupts(runtime& rt, bool shares_terminal)
    : rt_{rt}, shares_terminal_{shares_terminal} {
  ::sigemptyset(&heard_);
  ::sigaddset(&heard_, wake_signal);
  for (const int number : {SIGINT, SIGTERM, SIGHUP, SIGQUIT, SIGTSTP}) {
    struct sigaction action{};
    ::sigaction(number, nullptr, &action);
    // `nohup` means it. A shell ignores SIGINT in background jobs, but one sent by hand still
    // counts.
    if (action.sa_handler != SIG_IGN || number == SIGINT) ::sigaddset(&heard_, number);
    if (action.sa_handler == SIG_IGN && number == SIGINT) ignores_terminal_ = true;
  }
  auto blocked = heard_;
  for (const int number : {SIGPIPE, SIGXFSZ, SIGTTOU}) ::sigaddset(&blocked, number);
  ::pthread_sigmask(SIG_BLOCK, &blocked, &mask_before_);
  listener_ = std::thread{[this] { listen(); }};
}

interrupts::~interrupts() {
  leaving_ = true;
  ::pthread_kill(listener_.native_handle(), wake_signal);
  listener_.join();
  // What came too late to matter must not strike when it is unblocked.
  sigset_t all;
  ::sigfillset(&all);
  for (const timespec no_wait{}; ::sigtimedwait(&all, nullptr, &no_wait) > 0;) {
  }
  ::pthread_sigmask(SIG_SETMASK, &mask_before_, nullptr);
}

void interrupts::listen() {
  for (;;) {
    siginfo_t info{};
    const int number = ::sigwaitinfo(&heard_, &info);
    if (number == wake_signal && leaving_) return;
    const bool is_keystroke = info.si_code == SI_KERNEL && (number == SIGINT || number == SIGQUIT);
    if (number < 0 || number == wake_signal) continue;
    if (is_keystroke && (shares_terminal_ || ignores_terminal_)) continue;
    if (number == SIGTSTP) {
      suspend();
    } else if (int none = 0; signal_.compare_exchange_strong(none, number)) {
      stop_.request_stop();
    } else if (is_keystroke) {
      ::_exit(by_signal + number);  // A second Ctrl-C cuts the grace short; the jobs still die.
    }
  }
}

void interrupts::suspend() {
  rt_.pause();
  sigset_t just_this;
  ::sigemptyset(&just_this);
  ::sigaddset(&just_this, SIGTSTP);
  ::raise(SIGTSTP);
  ::pthread_sigmask(SIG_UNBLOCK, &just_this, nullptr);  // Stops here until SIGCONT.
  ::pthread_sigmask(SIG_BLOCK, &just_this, nullptr);
  rt_.resume();
}

}  // namespace bulkhead::tools
