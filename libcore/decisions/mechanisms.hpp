#pragma once

#include <bulkhead/enforcement.hpp>

#include "libcore/wire/control.hpp"

namespace bulkhead::internal {

/// Chooses the mechanisms for what was asked for and what was found, or says why none will do.
/// A `cgroup_root` that the user named is as binding as asking for a cgroup.
result<enforcement> choose_mechanisms(mechanism asked, bool named_cgroup_root,
                                      const probe_notice& found);

bool may_use_cgroup(mechanism asked);

/// `RLIMIT_DATA` counts memory that is only reserved, such as the whole stack of every thread,
/// which a cgroup does not. So where rlimit only stands in for one, it is a distant backstop, and
/// sampling enforces the cap itself.
std::size_t data_allowance(mechanism asked);

}  // namespace bulkhead::internal
