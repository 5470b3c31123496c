#pragma once

#include <filesystem>
#include <vector>

namespace bulkhead {

/// A sandbox for untrusted work, enforced by Landlock and seccomp without privileges.
///
/// A confined worker reads the system directories and what is listed here, and writes only where
/// allowed and in a private `TMPDIR`. It cannot open sockets, signal or trace a process outside its
/// tree, leave its cgroup or raise its limits. Where the kernel cannot enforce this, the call
/// fails.
struct confinement {
  /// Files and directories to read and execute. They must exist.
  std::vector<std::filesystem::path> allow_read{};
  /// Files and directories to read, write, create in and remove from. They must exist, and be at
  /// most 1,024.
  std::vector<std::filesystem::path> allow_write{};
  /// Allows IPv4 and IPv6 sockets.
  bool allow_network = false;

  bool operator==(const confinement&) const = default;
};

}  // namespace bulkhead
