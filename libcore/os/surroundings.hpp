#pragma once

#include <sys/types.h>

#include <array>
#include <memory>
#include <string>

#include "libcore/os/file.hpp"

namespace bulkhead::internal {

/// What a child would inherit if the host forked it now. Workers get these from the moment of the
/// call, not from the moment that the spawner started.
struct surroundings {
  struct identity {
    /// "NAME=value", each ended by a NUL.
    std::string environment;
    dev_t directory_device = 0;
    ino_t directory_inode = 0;
    mode_t umask = 0;
    uid_t user = 0;
    gid_t group = 0;

    bool operator==(const identity&) const = default;
  };

  static std::shared_ptr<surroundings> capture();

  identity id;
  unique_fd directory;
  std::array<unique_fd, 3> streams;
};

/// As in `surroundings::identity`.
std::string current_environment();

/// Makes these the environment, working directory and umask of this single-threaded process.
void adopt_surroundings(int environment_file, int directory, mode_t umask);

}  // namespace bulkhead::internal
