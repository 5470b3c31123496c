#include "libcore/confine/scratch_folder.hpp"

#include <cstdlib>
#include <filesystem>
#include <vector>

#include "libcore/os/file.hpp"

namespace bulkhead::internal {
namespace {

/// Even one that the worker has made unreadable. Follows no link.
unique_fd break_into(int parent, const std::string& name) {
  ::fchmodat(parent, name.c_str(), S_IRWXU, AT_SYMLINK_NOFOLLOW);
  return unique_fd{::openat(parent, name.c_str(), O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC)};
}

/// Removes the files in `folder`, and moves its folders into `top` under names that it adds to
/// `pending`.
void clear_out(int folder, int top, std::vector<std::string>& pending) {
  std::error_code unreadable;
  std::vector<std::string> folders;
  for (const auto& entry :
       std::filesystem::directory_iterator{path_of_descriptor(folder), unreadable}) {
    const auto name = entry.path().filename();
    if (::unlinkat(folder, name.c_str(), 0) != 0 && errno == EISDIR) folders.push_back(name);
  }
  for (const auto& name : folders) {
    break_into(folder, name);  // Moving a folder changes its "..".
    auto moved = random_token();
    if (::renameat(folder, name.c_str(), top, moved.c_str()) == 0)
      pending.push_back(std::move(moved));
  }
}

}  // namespace

/// The tree is flattened instead of walked, so that its depth costs neither stack nor descriptors.
void remove_tree(const std::string& path) noexcept {
  try {
    const auto top = break_into(AT_FDCWD, path);
    std::vector<std::string> pending;
    if (top) clear_out(top.get(), top.get(), pending);
    while (!pending.empty()) {
      const auto name = std::move(pending.back());
      pending.pop_back();
      if (const auto folder = break_into(top.get(), name))
        clear_out(folder.get(), top.get(), pending);
      ::unlinkat(top.get(), name.c_str(), AT_REMOVEDIR);
    }
    ::rmdir(path.c_str());
  } catch (const std::exception&) {
    // What is left lies among the temporary files.
  }
}

std::string scratch_folder::new_prefix() {
  std::error_code unusable;
  const auto base =
      std::filesystem::canonical(std::filesystem::temp_directory_path(unusable), unusable);
  return (unusable ? "/tmp" : base.string()) + "/bulkhead-" + random_token() + '-';
}

void scratch_folder::remove_all_of(const std::string& prefix) noexcept {
  try {
    for (const auto& entry :
         std::filesystem::directory_iterator{std::filesystem::path{prefix}.parent_path()}) {
      struct stat status{};
      const bool is_ours = entry.path().native().starts_with(prefix) &&
                           ::lstat(entry.path().c_str(), &status) == 0 &&
                           status.st_uid == ::geteuid();
      if (is_ours) remove_tree(entry.path());
    }
  } catch (const std::exception&) {
    // Where nothing can be listed, nothing was made.
  }
}

scratch_folder::scratch_folder(const std::string& prefix) : path_{prefix + "XXXXXX"} {
  if (::mkdtemp(path_.data()) == nullptr) path_.clear();
}

scratch_folder::~scratch_folder() {
  if (!path_.empty() && ::rmdir(path_.c_str()) != 0 && errno != ENOENT) remove_tree(path_);
}

pid_t scratch_folder::begin_removal() {
  if (path_.empty() || ::rmdir(path_.c_str()) == 0) return 0;
  const pid_t child = ::fork();
  if (child > 0) return child;
  if (child == 0) close_descriptors(STDERR_FILENO + 1);
  remove_tree(path_);
  if (child == 0) ::_exit(EXIT_SUCCESS);
  return 0;
}

}  // namespace bulkhead::internal
