#pragma once

#include <fcntl.h>
#include <sys/stat.h>

#include <sstream>
#include <string>

#include "actors/nodes/policy.hpp"

namespace bulkhead::internal {

/// The folders of the node's cache that an agent runs from. It marks them as used for as long as
/// it lives, so that no other host prunes them.
class cached_copies {
 public:
  /// `folders` is a list with colons between.
  explicit cached_copies(std::string folders) : folders_{std::move(folders)} {}

  void keep_fresh(time_point now) {
    if (now < due_) return;
    due_ = now + copy_refresh_interval;
    std::istringstream list{folders_};
    for (std::string folder; std::getline(list, folder, ':');) {
      ::utimensat(AT_FDCWD, folder.c_str(), nullptr, 0);
    }
  }

 private:
  const std::string folders_;
  time_point due_{};
};

}  // namespace bulkhead::internal
