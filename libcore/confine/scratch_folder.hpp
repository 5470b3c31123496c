#pragma once

#include <sys/types.h>

#include <string>

namespace bulkhead::internal {

/// Removes what it can of a folder that a job has used, whatever the job has done to it.
void remove_tree(const std::string& path) noexcept;

/// A confined worker's private temporary folder.
class scratch_folder {
 public:
  /// How the folders of one spawner begin: a path in `TMPDIR` that no other process has.
  static std::string new_prefix();
  /// For when the spawner has died.
  static void remove_all_of(const std::string& prefix) noexcept;

  scratch_folder() = default;
  /// Where there is no place for one, as in a read-only container, it has no path.
  explicit scratch_folder(const std::string& prefix);
  scratch_folder(const scratch_folder&) = delete;
  scratch_folder& operator=(const scratch_folder&) = delete;
  ~scratch_folder();

  const std::string& path() const { return path_; }

  /// Emptying it can take long, so that is left to a child process, whose number this returns.
  /// 0 if it is gone already.
  pid_t begin_removal();

 private:
  std::string path_;
};

}  // namespace bulkhead::internal
