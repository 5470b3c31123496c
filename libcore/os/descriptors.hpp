#pragma once

#include <map>
#include <vector>

#include "libcore/os/file.hpp"

// Descriptors that go from one process to another under the same numbers.
namespace bulkhead::internal {

struct numbered_file {
  int number;
  unique_fd file;
};

/// Copies of those above the standard streams that a program executed now would inherit, but for
/// numbers that the hard limit has since been lowered below: no process could be given those.
std::vector<numbered_file> inheritable_descriptors();

/// Whether this process is close to its limit on descriptors.
bool are_descriptors_scarce();

/// For a process that is about to execute a program: gives each number the open file that it maps
/// to, and closes every other descriptor above the standard streams.
void leave_open_only(std::map<int, int> sources);

/// Opens the file behind `number` anew, at the same offset, so that its seeks and reads no longer
/// move other processes. None, with `errno` set, if that cannot be done.
unique_fd open_again(int number);

}  // namespace bulkhead::internal
