#include "tools/driver/control/interrupts.hpp"

#include <fcntl.h>

#include "tools/common/io.hpp"

namespace bulkhead::tools {
namespace {

/// Ends the listener. It is ignored by default, so a stray one does no harm.
constexpr int wake_signal = SIGURG;
constexpr timespec a_moment{0, 100'000'000};

sigset_t only(int number) {
  sigset_t just_this;
  ::sigemptyset(&just_this);
  ::sigaddset(&just_this, number);
  return just_this;
}

bool is_ignored(int number) {
  struct sigaction action{};
  return ::sigaction(number, nullptr, &action) == 0 && action.sa_handler == SIG_IGN;
}

bool is_keystroke(const siginfo_t& info) {
  return info.si_code == SI_KERNEL && (info.si_signo == SIGINT || info.si_signo == SIGQUIT);
}

/// Lets a blocked signal have its default effect. Returns after SIGCONT if that is a stop.
void suffer(int number) {
  const auto just_this = only(number);
  ::raise(number);
  ::pthread_sigmask(SIG_UNBLOCK, &just_this, nullptr);
  ::pthread_sigmask(SIG_BLOCK, &just_this, nullptr);
}

file controlling_terminal() {
  return file{::open("/dev/tty", O_RDONLY | O_NOCTTY | O_NONBLOCK | O_CLOEXEC)};
}

bool is_in_foreground() { return ::tcgetpgrp(controlling_terminal().fd()) == ::getpgrp(); }

}  // namespace

void end_with(int status) {
  if (status > fatally) suffer(status - fatally - by_signal);
  ::_exit(status % fatally);
}

interrupts::interrupts(runtime& rt, terminal_use use)
    : rt_{rt}, use_{use}, ignores_ctrl_c_{is_ignored(SIGINT)}, heard_{only(wake_signal)} {
  // A shell ignores SIGINT in background jobs, but one sent by hand still counts. `nohup` means it.
  ::sigaddset(&heard_, SIGINT);
  for (const int number : {SIGTERM, SIGHUP, SIGQUIT, SIGUSR1, SIGUSR2, SIGALRM, SIGTSTP}) {
    if (!is_ignored(number)) ::sigaddset(&heard_, number);
  }
  for (const int number : {SIGTTIN, SIGTTOU}) {
    if (use != terminal_use::ours && !is_ignored(number)) ::sigaddset(&heard_, number);
  }
  auto blocked = heard_;
  for (const int number : {SIGPIPE, SIGXFSZ, SIGTTOU, SIGCONT}) ::sigaddset(&blocked, number);
  ::pthread_sigmask(SIG_BLOCK, &blocked, &mask_before_);
  listener_ = std::thread{[this] { listen(); }};
}

int interrupts::signal_from_elsewhere() const {
  const int status = status_;
  return status == 0 || status > fatally ? 0 : status - by_signal;
}

bool interrupts::has_unheard_signal() const {
  sigset_t pending;
  ::sigpending(&pending);
  for (int number = 1; number < NSIG; ++number) {
    if (::sigismember(&heard_, number) == 1 && ::sigismember(&pending, number) == 1) return true;
  }
  return false;
}

void interrupts::stop_listening() {
  if (leaving_.exchange(true)) return;
  ::pthread_kill(listener_.native_handle(), wake_signal);
  listener_.join();
  // What came too late to matter must not strike when it is unblocked.
  sigset_t all;
  ::sigfillset(&all);
  const timespec no_wait{};
  for (siginfo_t info{}; ::sigtimedwait(&all, &info, &no_wait) > 0;) {
    if (info.si_signo == SIGINT && is_keystroke(info)) on_request_to_end(info);
  }
  ::pthread_sigmask(SIG_SETMASK, &mask_before_, nullptr);
}

void interrupts::listen() {
  for (;;) {
    siginfo_t info{};
    const int number = ::sigtimedwait(&heard_, &info, job_awaits_terminal_ ? &a_moment : nullptr);
    if (number == wake_signal && leaving_) return;
    if (number == SIGTSTP) {
      on_ctrl_z();
    } else if (number == SIGTTIN || number == SIGTTOU) {
      on_background_use_of_terminal(number);
    } else if (number > 0 && number != wake_signal) {
      on_request_to_end(info);
    } else if (job_awaits_terminal_ && is_in_foreground()) {
      // The shell saw nothing stop, so its `fg` has continued nothing.
      job_awaits_terminal_ = false;
      ::kill(0, SIGCONT);
    }
  }
}

void interrupts::on_request_to_end(const siginfo_t& info) {
  const int number = info.si_signo;
  const bool is_ctrl_c = is_keystroke(info) && number == SIGINT;
  if (is_keystroke(info) && ignores_ctrl_c_) return;
  if (is_keystroke(info) && use_ != terminal_use::ours) {
    job_got_ctrl_c_ = job_got_ctrl_c_ || is_ctrl_c;
    return;
  }
  const int status = by_signal + number + (is_ctrl_c ? fatally : 0);
  if (int none = 0; status_.compare_exchange_strong(none, status)) {
    // A job in our group has inherited our deafness to it.
    const bool is_deaf =
        number == SIGINT && ignores_ctrl_c_ && use_ != terminal_use::ours && controlling_terminal();
    rt_.set_stop_signal(is_deaf ? SIGTERM : number);
    stop_.request_stop();
  } else if (is_keystroke(info)) {
    // A second Ctrl-C cuts the grace short. The jobs die, and make gets its tokens back.
    if (std::exchange(is_hurried_, true)) end_with(status);  // A third waits for nothing.
    rt_.set_stop_signal(SIGKILL);
    status_ = status;
  }
}

void interrupts::on_ctrl_z() {
  // An editor needs a moment to put the terminal back before it is frozen.
  const auto go_on = only(SIGCONT);
  if (use_ != terminal_use::ours && ::sigtimedwait(&go_on, nullptr, &a_moment) == SIGCONT) return;
  rt_.pause();
  suffer(SIGTSTP);
  rt_.resume();
}

/// The kernel has stopped the job, and sent its whole group the signal.
void interrupts::on_background_use_of_terminal(int number) {
  if (use_ == terminal_use::shared_and_timed) {
    job_awaits_terminal_ = true;
    return;
  }
  // An `fg` that follows at once continues nothing, since the shell has seen nothing stop yet. The
  // driver must not stop just then, or the shell would take the terminal back.
  if (!is_in_foreground()) ::nanosleep(&a_moment, nullptr);
  if (is_in_foreground()) {
    ::kill(0, SIGCONT);
  } else {
    suffer(number);
  }
}

}  // namespace bulkhead::tools
