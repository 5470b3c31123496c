#pragma once

#include <filesystem>
#include <optional>
#include <string>

#include <bulkhead/outcome.hpp>

namespace bulkhead::internal {

/// A service or scope of systemd's.
struct systemd_unit {
  std::filesystem::path cgroup;
  /// It belongs to a user's manager, not to the system's.
  bool of_user = false;
};

/// The innermost unit that a cgroup's directory is in, going by names alone.
std::optional<systemd_unit> enclosing_unit(const std::filesystem::path& directory);

/// Whether the directory is in the cgroup of another runtime's worker.
bool is_in_worker_cgroup(const std::filesystem::path& directory);

/// Throws with the reason if `own`, this process's cgroup, is in a unit that systemd is not proven
/// to have delegated. Being able to write there proves nothing: on v2 systemd would stop the whole
/// unit at the first kill, and on v1 it may move workers out from under their caps.
void require_delegation(mechanism version, const std::string& own);

}  // namespace bulkhead::internal
