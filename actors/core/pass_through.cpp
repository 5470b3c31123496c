#include "actors/core/pass_through.hpp"

#include <algorithm>

#include "libcore/os/signals.hpp"

namespace bulkhead::internal {
namespace {

/// A shell ignores these to shield a child from its terminal, which reaches no other group anyway.
bool comes_from_terminal(int signal) {
  return signal == SIGINT || signal == SIGQUIT || signal == SIGTSTP || signal == SIGTTIN ||
         signal == SIGTTOU;
}

}  // namespace

pass_through pass_through::capture() {
  pass_through now;
  now.files_ = inheritable_descriptors();
  for (int signal = 1; signal < NSIG; ++signal) {
    // A job must be able to hear of its time limit, and to wait for its children.
    if (signal == SIGTERM || signal == SIGCHLD) continue;
    if (is_ignored(signal)) now.ignored_signals_.push_back(signal);
  }
  // Only a terminal is worth the risk that a job's `kill 0` reaches the host and its callers.
  now.may_join_group_ = static_cast<bool>(
      unique_fd{::open("/dev/tty", O_RDONLY | O_NOCTTY | O_NONBLOCK | O_CLOEXEC)});
  return now;
}

void pass_through::apply_to(launch_order& command, bool shares_terminal) const {
  command.ignored_signals = ignored_signals_;
  if (shares_terminal) {
    command.group = may_join_group_ ? process_group::hosts : process_group::apart;
    command.hosts_group = ::getpgrp();
    if (is_ignored(SIGHUP)) command.ignored_signals.push_back(SIGHUP);
  }
  if (command.group != process_group::hosts) {
    std::erase_if(command.ignored_signals, comes_from_terminal);
  }
}

}  // namespace bulkhead::internal
