#pragma once

#include <sys/signalfd.h>

#include <csignal>

#include "libcore/os/file.hpp"

namespace bulkhead::internal {

/// SIGCHLD as a descriptor, for a process that blocks the signal.
class child_events {
 public:
  child_events() {
    sigset_t wanted;
    ::sigemptyset(&wanted);
    ::sigaddset(&wanted, SIGCHLD);
    file_ = unique_fd{
        checked(::signalfd(-1, &wanted, SFD_CLOEXEC | SFD_NONBLOCK), "create a signalfd")};
  }

  int descriptor() const { return file_.get(); }

  /// Whether a child has ended, stopped or gone on since the last call.
  bool take() const {
    signalfd_siginfo ignored;
    return ::read(file_.get(), &ignored, sizeof ignored) > 0;
  }

 private:
  unique_fd file_;
};

}  // namespace bulkhead::internal
