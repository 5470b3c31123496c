#pragma once

#include <vector>

#include "libcore/cgroup/job_cgroup.hpp"
#include "libcore/process/cpu_meter.hpp"
#include "libcore/process/memory.hpp"
#include "libcore/wire/control.hpp"

namespace bulkhead::internal {

/// What one worker's tree uses, from samples and from the kernel's accounts, held against its
/// limits.
class job_meter {
 public:
  /// `baseline` is what static initializers built. The other two must outlive this object's use.
  job_meter(const run_options& limits, const job_cgroup* cgroup, std::size_t baseline)
      : limits_{limits}, cgroup_{cgroup}, baseline_{baseline} {}

  /// Whether some limit is enforced only by `sample`.
  bool needs_samples() const;
  /// Whether the tree's peak is known without `sample`.
  bool kernel_counts_peak() const;

  /// `has_statics`: the tree still holds the baseline.
  exceeded_limit sample(const std::vector<tree_member>& tree, bool has_statics);
  /// Whether these processes, taken by themselves, are past a limit.
  bool would_exceed_limits(const std::vector<tree_member>& others) const;
  /// Whether the cap can make the tree page, and a rerun could get a larger cap.
  bool may_thrash() const { return cgroup_ != nullptr && limits_.memory_up_to > limits_.memory; }
  /// Whether, since the first call, it has mostly been fetching back the mapped files that its cap
  /// keeps evicting. The kernel kills nothing for that, but the job barely advances.
  bool is_thrashing();
  void account_for(const rusage& reaped) { totals_.add(reaped); }
  /// Leaves out what the worker has used to load the program.
  void start_from(std::size_t baseline, const process_totals& spent);

  /// Once the tree is gone.
  exceeded_limit exceeded_at_exit() const;
  /// The CPU time and the peak.
  usage cost(exceeded_limit ending) const;

 private:
  bool exceeds_cap(const std::vector<tree_member>& tree, std::size_t statics);
  process_totals totals() const;
  duration cpu_time() const;
  std::size_t peak_bytes(exceeded_limit ending) const;

  const run_options& limits_;
  const job_cgroup* cgroup_;
  std::size_t baseline_;
  memory_sample highest_{};
  time_point next_exact_sample_{};
  process_totals totals_{};
  process_totals loading_{};
  cpu_meter cpu_;
  std::optional<job_cgroup::paging> paging_at_first_;
};

}  // namespace bulkhead::internal
