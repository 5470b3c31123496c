#pragma once

#include <sys/types.h>

#include <csignal>
#include <optional>

#include "libcore/base/clock.hpp"
#include "libcore/os/file.hpp"

namespace bulkhead::internal {

/// One process, and never a later one that is given its number. It is known by a pidfd or, where
/// there are none, by the time of its start, which is checked just before each use of the number.
class process_handle {
 public:
  process_handle() = default;
  /// Empty, with `errno` set, if the process is gone or cannot be told from others.
  explicit process_handle(pid_t pid);

  explicit operator bool() const { return pidfd_ || start_time_; }
  pid_t pid() const { return pid_; }

  bool signal(int number) const;
  /// False if it still runs after `patience`.
  bool await_end(duration patience) const;
  /// Waits for a child. Nothing if its status was taken elsewhere.
  std::optional<siginfo_t> reap() const;

 private:
  bool still_has_its_number() const;

  pid_t pid_ = 0;
  unique_fd pidfd_;
  std::optional<std::uint64_t> start_time_;
};

}  // namespace bulkhead::internal
