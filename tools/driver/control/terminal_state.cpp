#include "tools/driver/control/terminal_state.hpp"

#include <fcntl.h>

#include <cerrno>
#include <csignal>

#include "tools/common/blocked_signal.hpp"

namespace bulkhead::tools {
namespace {

/// A prompt for a password opens /dev/tty, whatever its standard input is.
file terminal_of_job() {
  if (::isatty(STDIN_FILENO) == 1) return file{::fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0)};
  return file{::open("/dev/tty", O_RDONLY | O_NOCTTY | O_NONBLOCK | O_CLOEXEC)};
}

/// A terminal that is not this process's controlling one has no foreground to be in.
bool is_in_background_of(int terminal) {
  const pid_t foreground = ::tcgetpgrp(terminal);
  return foreground >= 0 && foreground != ::getpgrp();
}

}  // namespace

terminal_state::terminal_state() : terminal_{terminal_of_job()} {
  if (is_in_background_of(terminal_.fd()) || ::tcgetattr(terminal_.fd(), &modes_) != 0) {
    terminal_ = {};
  }
}

/// In the middle of a pipeline, it is the program at the end that reads single keys.
bool terminal_state::may_be_held_by_pager() const {
  termios now{};
  const bool writes_to_pipe =
      ::isatty(STDOUT_FILENO) != 1 && ::lseek(STDOUT_FILENO, 0, SEEK_CUR) < 0;
  return writes_to_pipe && ::isatty(STDIN_FILENO) != 1 && ::tcgetattr(terminal_.fd(), &now) == 0 &&
         (now.c_lflag & ICANON) == 0;
}

void terminal_state::restore() const {
  if (!terminal_ || may_be_held_by_pager()) return;
  const int fd = terminal_.fd();
  // After Ctrl-Z and `bg` the terminal is the shell's, which is alive.
  if (is_in_background_of(fd) && (::kill(-::tcgetpgrp(fd), 0) == 0 || errno != ESRCH)) return;
  const blocked_signal taking_it_back{SIGTTOU};
  ::tcsetpgrp(fd, ::getpgrp());
  ::tcsetattr(fd, TCSANOW, &modes_);
}

}  // namespace bulkhead::tools
