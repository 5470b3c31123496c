#pragma once

#include <sys/stat.h>

#include <cstdint>

namespace bulkhead::internal {

struct file_identity {
  /// All zero if the descriptor is closed.
  static file_identity of(int descriptor) {
    struct stat status{};
    if (::fstat(descriptor, &status) < 0) return {};
    return {status.st_dev, status.st_ino};
  }

  bool operator==(const file_identity&) const = default;

  std::uint64_t device = 0;
  std::uint64_t inode = 0;
};

/// The host has put another file on its stdout or stderr. That file waits in the wake-up socket.
struct moved_stream {
  std::int64_t number = 0;
  /// What the worker was given last. A worker that has opened a file of its own keeps it.
  file_identity before{};
};

}  // namespace bulkhead::internal
