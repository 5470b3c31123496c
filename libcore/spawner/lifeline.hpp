#pragma once

#include <sys/prctl.h>

#include <csignal>

#include "libcore/process/tree.hpp"

namespace bulkhead::internal {

/// Tells the spawner of the end of the host or the warden. The control socket is not enough, since
/// a child that the host forked may keep it open. Made in the warden, before it forks the spawner.
class lifeline {
 public:
  lifeline() {
    if (host_ && warden_) return;
    // Without pidfds, both are a pipe that the warden holds open for as long as it has its parent.
    auto pipe = output_pipe();
    host_ = unique_fd{checked(::fcntl(pipe.ours.get(), F_DUPFD_CLOEXEC, 0), "copy a pipe")};
    warden_ = std::move(pipe.ours);
    held_ = std::move(pipe.theirs);
    checked(::prctl(PR_SET_PDEATHSIG, SIGCHLD), "tie the warden to the host");
  }

  /// These become ready when that process is gone.
  int host() const { return host_.get(); }
  int warden() const { return warden_.get(); }

  /// For the spawner to call first.
  void let_go() { held_ = {}; }
  /// For the warden to call after each SIGCHLD, which also comes when just a thread of the host
  /// ends.
  void check_host() {
    if (::getppid() != parent_) let_go();
  }

 private:
  pid_t parent_ = ::getppid();
  unique_fd host_ = open_pidfd(parent_);
  unique_fd warden_ = open_pidfd(::getpid());
  unique_fd held_;
};

}  // namespace bulkhead::internal
