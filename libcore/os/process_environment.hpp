#pragma once

#include <sys/types.h>

#include <array>
#include <memory>
#include <string>
#include <vector>

#include "libcore/os/file.hpp"

namespace bulkhead::internal {

/// What a child would inherit if the host forked it now. Workers get these from the moment of the
/// call, not from the moment that the spawner started.
struct process_environment {
  struct identity {
    /// "NAME=value", each ended by a NUL.
    std::string variables;
    dev_t directory_device = 0;
    ino_t directory_inode = 0;
    mode_t umask = 0;
    uid_t user = 0;
    gid_t group = 0;

    bool operator==(const identity&) const = default;
  };

  /// The part that queued work keeps while it waits. It holds no descriptor.
  struct note {
    static note take();

    /// Without the user and the group.
    identity id;
    /// Empty if it has no name any more.
    std::string directory;

    bool operator==(const note&) const = default;
  };

  static std::shared_ptr<process_environment> capture();
  /// The environment, directory and umask of that time, with the user and streams of now.
  static std::shared_ptr<process_environment> recall(const note& earlier);

  identity id;
  unique_fd directory;
  std::array<unique_fd, 3> streams;
};

/// As in `process_environment::identity`.
std::string current_environment();

// Arrays for `exec`. They point into their argument, and end with a null pointer.
std::vector<char*> entries_of(const std::string& environment);
std::vector<char*> pointers_to(const std::vector<std::string>& words,
                               const char* extra_word = nullptr);

/// Makes these the environment, working directory and umask of this single-threaded process.
void adopt_environment(int environment_file, int directory, mode_t umask);

}  // namespace bulkhead::internal
