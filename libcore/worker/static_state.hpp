#pragma once

#include <vector>

namespace bulkhead::internal {

/// What the program's static initializers have left behind that a plain fork would get wrong.
class static_state {
 public:
  static_state() = default;
  /// For the warden, whose initializers opened the descriptors from `first` to `last`.
  static_state(int first, int last);

  /// False if a thread would be missing from a forked worker, or a file could not be made its own.
  bool survives_fork() const { return survives_fork_; }
  /// For a forked worker: gives it its own offset in each file that it could read. Files that are
  /// only written keep the shared one, so that workers do not write over each other.
  void unshare_files() const;

 private:
  bool survives_fork_ = true;
  std::vector<int> readable_files_;
};

}  // namespace bulkhead::internal
