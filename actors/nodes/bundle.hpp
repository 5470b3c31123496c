#pragma once

#include <memory>
#include <string>
#include <vector>

#include "libcore/base/mutex.hpp"
#include "libcore/os/file.hpp"

namespace bulkhead::internal {

/// Names a file's contents.
std::string content_hash(int file);

/// One file that a node may lack. It is opened when it is first needed, and stays open, so that a
/// rebuild does not change what is sent. Thread-safe.
class bundled_file {
 public:
  struct contents {
    unique_fd file;
    std::size_t size = 0;
    std::string hash;
    /// What cksum(1) prints for it, which is all that a node's shell can check.
    std::string checksum;
  };

  bundled_file(std::string name, std::string path, std::string source)
      : name{std::move(name)}, path{std::move(path)}, source_{std::move(source)} {}

  /// Throws if it cannot be read.
  const contents& read() const;
  /// A library of the system's is left to the node, as long as the node's will do.
  bool belongs_to_system() const;

  /// For a library, the one that the loader looks for.
  const std::string name;
  const std::string path;

 private:
  const std::string source_;
  mutable mutex mutex_;
  mutable std::unique_ptr<const contents> contents_ GUARDED_BY(mutex_);
};

/// The program that agents run, and its shared libraries but for the C library's.
struct bundle {
  /// Of `worker_program`, or of this program if that is empty.
  static std::shared_ptr<const bundle> of(const std::string& worker_program);

  std::unique_ptr<bundled_file> program;
  std::vector<std::unique_ptr<bundled_file>> libraries;
  /// Empty unless the program is linked dynamically.
  std::string loader;
};

}  // namespace bulkhead::internal
