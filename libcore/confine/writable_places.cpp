#include "libcore/confine/writable_places.hpp"

#include <array>
#include <filesystem>

#include "libcore/os/file.hpp"

namespace bulkhead::internal {
namespace {

std::string identity_of(const struct stat& file) {
  const std::array<std::uint64_t, 2> numbers{file.st_dev, file.st_ino};
  return {reinterpret_cast<const char*>(numbers.data()), sizeof numbers};
}

/// A process can work in a folder although it may not search those above it.
unique_fd reach_folder(const std::filesystem::path& path, int working_directory) {
  if (unique_fd folder{::open(path.c_str(), O_PATH | O_CLOEXEC)}) return folder;
  const auto base = std::filesystem::read_symlink(path_of_descriptor(working_directory));
  return open_file(path.lexically_relative(base), O_PATH, "open a folder", working_directory);
}

bool has_entry(int folder, const std::string& name, const struct stat& file) {
  struct stat entry{};
  return ::fstatat(folder, name.c_str(), &entry, AT_SYMLINK_NOFOLLOW) == 0 &&
         identity_of(entry) == identity_of(file);
}

}  // namespace

void writable_places::add(const struct stat& place) { bytes_ += identity_of(place); }

bool writable_places::has(const struct stat& file) const {
  const auto wanted = identity_of(file);
  for (std::size_t at = 0; at < bytes_.size(); at += wanted.size()) {
    if (bytes_.compare(at, wanted.size(), wanted) == 0) return true;
  }
  return false;
}

bool writable_places::cover(int file, int working_directory) const {
  const auto itself = status_of(file);
  if (has(itself)) return true;
  // The name is only a hint, since the worker can make it lead anywhere by now. What counts is that
  // the file is in the folder that was opened, and where that folder is.
  const auto name = std::filesystem::read_symlink(path_of_descriptor(file));
  if (name.is_relative()) return false;
  auto folder = reach_folder(name.parent_path(), working_directory);
  auto here = status_of(folder.get());
  const bool has_no_name = itself.st_nlink == 0 && itself.st_dev == here.st_dev;
  if (!has_no_name && !has_entry(folder.get(), name.filename(), itself)) return false;
  while (!has(here)) {
    folder = open_file("..", O_PATH, "open a folder", folder.get());
    const auto below = std::exchange(here, status_of(folder.get()));
    if (identity_of(here) == identity_of(below)) return false;
  }
  return true;
}

}  // namespace bulkhead::internal
