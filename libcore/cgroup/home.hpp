#pragma once

#include <sys/types.h>

#include <string>

#include <bulkhead/outcome.hpp>

namespace bulkhead::internal {

/// Where one spawner creates its workers' cgroups.
struct cgroup_home {
  /// `cgroup1`, `cgroup2`, or `none` if there is no such place.
  mechanism version = mechanism::none;
  std::string directory{};
  /// Starts the name of each cgroup that this spawner creates.
  std::string prefix{};
  /// Whether a process can be born in one of them, and need not move in.
  bool takes_births = false;
};

/// This process's cgroup, or the one that it was in before the move to a leaf. Throws if none.
std::string own_home_directory(mechanism version);

/// Prepares `root`, or else this process's own cgroup, for workers' cgroups. On v2 that may mean
/// moving the tree of `host` to a leaf. Throws with the reason if it cannot be done.
cgroup_home claim_cgroup_home(mechanism version, const std::string& root, pid_t host);

/// Removes the home's cgroups, killing what is in them, and undoes the move to a leaf once no other
/// spawner needs it. May be repeated.
void release_cgroup_home(const cgroup_home& home);

/// Removes a cgroup and those below it, killing what is in them.
void remove_cgroup(const std::string& directory);

}  // namespace bulkhead::internal
