#pragma once

#include <string>
#include <vector>

#include <bulkhead/outcome.hpp>

namespace bulkhead {

/// Whether one mechanism can be used here.
struct mechanism_status {
  bulkhead::mechanism mechanism = bulkhead::mechanism::none;
  bool available = false;
  /// Why not; for an available cgroup, its directory.
  std::string note{};
};

/// How a runtime enforces caps on this machine.
struct enforcement {
  mechanism for_functions = mechanism::none;
  mechanism for_commands = mechanism::none;
  /// `cgroup2`, `cgroup1`, `rlimit` and `watch`, in that order: best first.
  std::vector<mechanism_status> mechanisms{};
};

}  // namespace bulkhead
