#pragma once

#include <string>

#include <bulkhead/confinement.hpp>

namespace bulkhead::internal {

/// Confines this single-threaded process and all that it starts, for good. `program`, if any, may
/// be executed wherever it lies. Throws if the kernel cannot enforce the rules.
void confine(const confinement& rules, const std::string& program, bool in_cgroup);

/// The seccomp half, which covers what Landlock at version `landlock_abi` does not.
void install_syscall_filter(const confinement& rules, int landlock_abi, bool in_cgroup);

}  // namespace bulkhead::internal
