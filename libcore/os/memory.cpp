#include "libcore/os/memory.hpp"

#include <linux/kcmp.h>
#include <sys/syscall.h>

#include <algorithm>

namespace bulkhead::internal {
namespace {

std::size_t kilobytes(std::string_view text, std::string_view key) {
  return number_after(text, key).value_or(0) * 1024;
}

/// A process's share of each page that it maps; 0 if it has exited meanwhile.
std::size_t proportional_memory(const tree_member& member) {
  // Between vfork and exec a child has no memory of its own.
  if (member.parent != 0 && ::syscall(SYS_kcmp, member.pid, member.parent, KCMP_VM, 0, 0) == 0) {
    return 0;
  }
  const auto text = read_file(proc_path(member.pid, "smaps_rollup")).value_or("");
  if (!number_after(text, "Pss_Anon:")) {
    return sample_process(member.pid).value_or(memory_sample{}).own;
  }
  return kilobytes(text, "Pss_Anon:") + kilobytes(text, "Pss_Shmem:") + kilobytes(text, "SwapPss:");
}

std::size_t proportional_total(const std::vector<tree_member>& tree) {
  std::size_t total = 0;
  for (const auto& member : tree) total += proportional_memory(member);
  return total;
}

duration from_timeval(const timeval& time) {
  return std::chrono::seconds{time.tv_sec} + std::chrono::microseconds{time.tv_usec};
}

}  // namespace

std::optional<memory_sample> sample_process(pid_t pid) {
  auto text = read_file(proc_path(pid, "status")).value_or("");
  // Once the main thread has exited, only the other threads' entries show the memory.
  if (!number_after(text, "RssAnon:") && number_after(text, "Threads:") > 1U) {
    text = read_file(proc_path(threads_of(pid).back(), "status")).value_or("");
  }
  if (!number_after(text, "RssAnon:")) return std::nullopt;
  return memory_sample{
      kilobytes(text, "RssAnon:") + kilobytes(text, "RssShmem:") + kilobytes(text, "VmSwap:"),
      kilobytes(text, "RssFile:"), kilobytes(text, "VmData:")};
}

std::optional<memory_sample> sample_tree(const std::vector<tree_member>& tree,
                                         std::size_t threshold) {
  std::optional<memory_sample> total;
  for (const auto& member : tree) {
    const auto one = sample_process(member.pid);
    if (!one) continue;
    if (!total) total.emplace();
    total->own += one->own;
    total->file = std::max(total->file, one->file);
  }
  // Shares shift when a member exits between two readings, so an excess must show twice.
  for (int pass = 0; pass < 2 && total && total->own > threshold && tree.size() > 1; ++pass) {
    total->own = std::min(total->own, proportional_total(tree));
  }
  return total;
}

void process_totals::add(const rusage& account) {
  user += from_timeval(account.ru_utime);
  system += from_timeval(account.ru_stime);
  peak_resident = std::max(peak_resident, static_cast<std::size_t>(account.ru_maxrss) * 1024);
  faulted += static_cast<std::size_t>((account.ru_minflt + account.ru_majflt) * ::getpagesize());
}

process_totals process_totals::so_far() {
  process_totals totals;
  for (const auto who : {RUSAGE_SELF, RUSAGE_CHILDREN}) {
    rusage account{};
    ::getrusage(who, &account);
    totals.add(account);
  }
  return totals;
}

std::size_t process_totals::proven_peak(std::size_t other) const {
  const auto peak = peak_resident - std::min(peak_resident, other);
  return faulted >= peak - peak / 4 ? std::min(peak, faulted) : 0;
}

}  // namespace bulkhead::internal
