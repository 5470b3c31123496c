#pragma once

#include <vector>

#include "libcore/os/file.hpp"

// Descriptors that go from one process to another under the same numbers.
namespace bulkhead::internal {

struct numbered_file {
  int number;
  unique_fd file;
};

/// Copies of those above the standard streams that a program executed now would inherit.
std::vector<numbered_file> inheritable_descriptors();

/// Whether this process is close to its limit on descriptors.
bool are_descriptors_scarce();

/// For a process that is about to execute a program: gives these files their numbers, and closes
/// every other descriptor above the standard streams.
void leave_open_only(const std::vector<numbered_file>& files);

/// Opens the file behind `number` anew, at the same offset, so that its seeks and reads no longer
/// move other processes. None, with `errno` set, if that cannot be done.
unique_fd open_again(int number);

}  // namespace bulkhead::internal
