#pragma once

#include <sys/stat.h>

#include <string>
#include <utility>

namespace bulkhead::internal {

/// The files and folders that a confined worker may write. As in Landlock's rules, which also keep
/// their numbers from being reused, they are the inodes that the paths named at the start.
class writable_places {
 public:
  /// With a temporary folder, as many as `bytes` can describe in one packet.
  static constexpr std::size_t most = 1024;

  writable_places() = default;
  explicit writable_places(std::string bytes) : bytes_{std::move(bytes)} {}
  const std::string& bytes() const { return bytes_; }

  void add(const struct stat& place);
  bool has(const struct stat& file) const;
  /// Whether the open `file` is one of them, or lies beneath one. Throws if that cannot be told.
  bool cover(int file, int working_directory) const;

 private:
  std::string bytes_;
};

}  // namespace bulkhead::internal
