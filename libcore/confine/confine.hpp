#pragma once

#include <string>

#include <bulkhead/confinement.hpp>

#include "libcore/confine/writable_places.hpp"
#include "libcore/os/file.hpp"

namespace bulkhead::internal {

/// What another process needs to answer a confined one's calls; see attribute_call.hpp.
struct held_attribute_calls {
  /// None if the filter simply refuses them.
  unique_fd listener;
  writable_places writable;
};

/// Unless `rules` allow writing to this process's temporary folder, makes it `folder` and adds
/// that.
void grant_temporary_folder(confinement& rules, const std::string& folder);

/// Confines this single-threaded process and all that it starts, for good. The files in
/// `programs` may be executed wherever they lie. Throws if the kernel cannot enforce the rules.
///
/// The user's code must not get hold of the result, with which it could answer its own calls.
held_attribute_calls confine(const confinement& rules, const std::vector<std::string>& programs,
                             bool in_cgroup);

/// The seccomp half, which covers what Landlock at version `landlock_abi` does not. Returns the
/// listener.
unique_fd install_syscall_filter(const confinement& rules, int landlock_abi, bool in_cgroup);

/// Whether this process is under such a filter.
bool is_confined();

/// Of the calling thread alone.
void drop_capabilities();

}  // namespace bulkhead::internal
