#pragma once

#include "libcore/spawner/job_table.hpp"

// When a worker's first process ends, what is left of its tree becomes the spawner's children. They
// are known by their process group, their cgroup, or from an earlier look at the tree. An orphan
// that is not known in these ways goes to every job that could have left it.
namespace bulkhead::internal {

/// Reaps every child that has ended, and books it to its job.
void reap_children(job_table& jobs);

/// Gives each child that is new to the jobs that it may come from.
void adopt_orphans(job_table& table, const own_children& spawners);

/// Kills the orphans that no job lets live. Their children are then adopted in turn.
void kill_unwanted_orphans(job_table& jobs);

}  // namespace bulkhead::internal
