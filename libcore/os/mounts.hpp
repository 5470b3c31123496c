#pragma once

#include <filesystem>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace bulkhead::internal {

/// The directory of a process's cgroup, given its /proc/pid/cgroup and /proc/pid/mountinfo: in the
/// v1 hierarchy that has `controller`, or in the unified one if `controller` is empty.
std::optional<std::string> find_cgroup(std::string_view controller, const std::string& membership,
                                       const std::string& mounts);

/// The same for this process.
std::optional<std::string> own_cgroup(std::string_view controller);

/// The directory of this process's cgroup and all the directories above it, innermost first. They
/// are those of the unified hierarchy unless a v1 hierarchy has `controller`.
std::vector<std::filesystem::path> own_cgroup_and_above(std::string_view controller);

/// A mount of proc, sysfs or a cgroup hierarchy at or beneath the canonical `path`, if `mounts` has
/// one.
std::optional<std::string> find_kernel_files(const std::string& path, const std::string& mounts);

/// Whether `word` is an element of a list separated by commas or white space.
bool lists(std::string_view list, std::string_view word);

}  // namespace bulkhead::internal
