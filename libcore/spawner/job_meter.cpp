#include "libcore/spawner/job_meter.hpp"

#include <algorithm>

namespace bulkhead::internal {
namespace {

/// More mapped file than this is data, not just the program and its libraries.
constexpr std::size_t size_of_libraries = std::size_t{32} << 20U;

/// A worker adopts its tree's orphans, and a command does not know to reap them. These zombies do
/// not count against the limit, up to this many: each holds a process id.
constexpr std::size_t zombies_not_counted = 1000;

bool has_more_than(std::size_t most, const std::vector<tree_member>& tree) {
  if (tree.size() <= most) return false;
  const auto ended = std::ranges::count_if(tree, has_ended, &tree_member::pid);
  return tree.size() - std::min(static_cast<std::size_t>(ended), zombies_not_counted) > most;
}

template <class T>
T less(T total, T part) {
  return total - std::min(total, part);
}

}  // namespace

bool job_meter::needs_samples() const {
  return (limits_.memory && cgroup_ == nullptr) || limits_.max_processes || limits_.cpu_time;
}

bool job_meter::kernel_counts_peak() const {
  if (cgroup_ == nullptr) return false;
  static const bool has_counter = cgroup_->peak().has_value();  // On v2, since Linux 5.19.
  return has_counter;
}

exceeded_limit job_meter::sample(const std::vector<tree_member>& tree, bool has_statics) {
  if (limits_.max_processes && has_more_than(*limits_.max_processes, tree))
    return exceeded_limit::processes;
  if (!kernel_counts_peak() && exceeds_cap(tree, has_statics ? baseline_ : 0)) {
    return exceeded_limit::memory;
  }
  if (!limits_.cpu_time) return exceeded_limit::none;
  cpu_.sample(tree);
  return cpu_time() > *limits_.cpu_time ? exceeded_limit::cpu_time : exceeded_limit::none;
}

bool job_meter::exceeds_cap(const std::vector<tree_member>& tree, std::size_t statics) {
  const auto cap = cgroup_ == nullptr && limits_.memory ? *limits_.memory : own_limits.bytes;
  auto now = sample_tree(tree, cap + statics);
  if (!now) return false;
  highest_.file = std::max(highest_.file, now->file);
  if (less(now->own, statics) <= highest_.own) return false;

  if (tree.size() > 1 && less(now->own, statics) <= cap) {
    // That sum counts shared pages many times. An exact sample is slow, so after each one wait nine
    // times as long as it took.
    const auto began = clock::now();
    if (began < next_exact_sample_) return false;
    now = sample_tree(tree, 0).value_or(memory_sample{});
    next_exact_sample_ = began + 9 * (clock::now() - began);
  }
  highest_.own = std::max(highest_.own, less(now->own, statics));
  return highest_.own > cap;
}

bool job_meter::would_exceed_limits(const std::vector<tree_member>& others) const {
  return (limits_.max_processes && has_more_than(*limits_.max_processes, others)) ||
         (limits_.cpu_time && cpu_time_of(others) > *limits_.cpu_time) ||
         (limits_.memory &&
          sample_tree(others, *limits_.memory).value_or(memory_sample{}).own > *limits_.memory);
}

bool job_meter::is_thrashing() {
  // Reading a large file twice refaults too, but takes no faults.
  constexpr std::size_t turnovers = 4;
  constexpr std::size_t many_faults = 100;
  const auto now = cgroup_->paging_so_far();
  if (!paging_at_first_) paging_at_first_ = now;
  return less(now.refaulted_bytes, paging_at_first_->refaulted_bytes) / turnovers >
             *limits_.memory &&
         less(now.major_faults, paging_at_first_->major_faults) > many_faults && cgroup_->is_full();
}

void job_meter::start_from(std::size_t baseline, const process_totals& spent) {
  baseline_ = baseline;
  loading_ = spent;
}

process_totals job_meter::totals() const {
  return {less(totals_.user, loading_.user), less(totals_.system, loading_.system),
          totals_.peak_resident, less(totals_.faulted, loading_.faulted)};
}

exceeded_limit job_meter::exceeded_at_exit() const {
  if (cgroup_ != nullptr && cgroup_->saw_oom_kill()) {
    return cgroup_->reached_limit() ? exceeded_limit::memory : exceeded_limit::outer_memory;
  }
  // A burst can fall between two samples. Large mapped files make the kernel's peak meaningless.
  const auto& cap = limits_.memory;
  if (cgroup_ == nullptr && cap && highest_.file < std::max(*cap, size_of_libraries) &&
      totals_.peak_resident > loading_.peak_resident &&
      totals().proven_peak(highest_.file + baseline_) > *cap) {
    return exceeded_limit::memory;
  }
  if (limits_.cpu_time && cpu_time() > *limits_.cpu_time) return exceeded_limit::cpu_time;
  return exceeded_limit::none;
}

duration job_meter::cpu_time() const {
  return less(std::max(totals_.user + totals_.system, cpu_.used()),
              loading_.user + loading_.system);
}

std::size_t job_meter::peak_bytes(exceeded_limit ending) const {
  const auto faulted = totals().faulted;
  // A peak that dates from loading the program says nothing about the work.
  const auto resident = totals_.peak_resident > loading_.peak_resident
                            ? totals_.peak_resident
                            : std::min(totals_.peak_resident, baseline_ + faulted);
  if (kernel_counts_peak()) {
    const auto charged = cgroup_->peak().value_or(resident);
    // The charge includes page cache, which the tree neither kept resident nor faulted in.
    if (ending == exceeded_limit::memory) return charged;
    return std::min(charged, std::max(less(resident, baseline_), faulted));
  }
  if (cgroup_ != nullptr && ending == exceeded_limit::memory)
    return limits_.memory.value_or(resident);
  const auto largest = less(resident, highest_.file);
  // Without a cap samples are sparse, and huge pages hide a burst from the count of faults.
  const auto seen = std::max(highest_.own, limits_.memory ? 0 : less(largest, baseline_));
  return std::max(seen, std::min(largest, faulted));
}

usage job_meter::cost(exceeded_limit ending) const {
  return {.cpu = cpu_time(), .peak_bytes = peak_bytes(ending), .system_cpu = totals().system};
}

}  // namespace bulkhead::internal
