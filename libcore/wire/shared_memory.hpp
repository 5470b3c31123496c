#pragma once

#include <cstddef>

#include "libcore/os/file.hpp"

namespace bulkhead::internal {

/// One process's mapping of a file in memory that it shares with others. A child of `fork` does not
/// inherit the mapping, so it cannot speak for its parent.
class shared_memory {
 public:
  /// A file of zeros. It is sealed, since a process that could shrink it would crash the others.
  static unique_fd create_file(std::size_t size, const char* name);

  shared_memory(int file, std::size_t size);
  shared_memory(const shared_memory&) = delete;
  shared_memory& operator=(const shared_memory&) = delete;
  ~shared_memory();

  char* data() const { return data_; }

 private:
  char* data_;
  std::size_t size_;
};

}  // namespace bulkhead::internal
