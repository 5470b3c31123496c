#pragma once

#include <sys/resource.h>

#include <cstddef>
#include <optional>
#include <vector>

#include <bulkhead/outcome.hpp>

#include "libcore/process/tree.hpp"

namespace bulkhead::internal {

struct memory_sample {
  /// Anonymous, shared and swapped memory: what a cap counts. All that is resident, where /proc
  /// says no more.
  std::size_t own = 0;
  /// Mapped page cache, which it does not.
  std::size_t file = 0;
  /// Private writable address space: what `RLIMIT_DATA` counts.
  std::size_t data = 0;
};

/// Nothing if the process is gone or has no memory left.
std::optional<memory_sample> sample_process(pid_t pid);

/// The sum over a tree, with the largest `file` in it. Pages that several members share count once
/// if that could decide whether `own` is above `threshold`; finding them is slow.
std::optional<memory_sample> sample_tree(const std::vector<tree_member>& tree,
                                         std::size_t threshold);

/// The kernel's account of processes, added up.
struct process_totals {
  duration user{};
  duration system{};
  std::size_t peak_resident = 0;  ///< Of the largest one, mapped files included.
  std::size_t faulted = 0;        ///< One page for every fault.

  void add(const rusage& account);
  /// The sum of these accounts of `getrusage`.
  static process_totals of(std::initializer_list<int> accounts);
  /// This process and the children that it has reaped.
  static process_totals so_far() { return of({RUSAGE_SELF, RUSAGE_CHILDREN}); }

  /// The peak without `other` bytes known not to count, or 0 where mapped files could explain it.
  /// Own memory takes a fault for every page; files are mapped many pages to a fault.
  std::size_t proven_peak(std::size_t other) const;
};

}  // namespace bulkhead::internal
