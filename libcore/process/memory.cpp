#include "libcore/process/memory.hpp"

#include <linux/kcmp.h>
#include <sys/syscall.h>

#include <algorithm>
#include <array>
#include <sstream>

namespace bulkhead::internal {
namespace {

std::size_t kilobytes(std::string_view text, std::string_view key) {
  return number_after(text, key).value_or(0) * 1024;
}

/// The pages that it has mapped, that are resident, and of those that belong to files.
std::array<std::size_t, 3> page_counts(pid_t pid) {
  std::array<std::size_t, 3> counts{};
  std::istringstream text{read_proc(pid, "statm")};
  for (auto& count : counts) text >> count;
  return counts;
}

/// One address space has one set of counters, while a copy made by `fork` starts without the pages
/// of files. Other threads may move the parent's counters, so they are read before and after.
bool shows_parents_counters(const tree_member& member) {
  const auto before = page_counts(member.parent);
  const auto own = page_counts(member.pid);
  const auto after = page_counts(member.parent);
  for (std::size_t i = 0; i < own.size(); ++i) {
    const auto [least, most] = std::minmax(before[i], after[i]);
    if (least == 0 || own[i] < least || own[i] > most) return false;
  }
  return true;
}

/// Between vfork and exec a child has no memory of its own.
bool borrows_parents_memory(const tree_member& member) {
  if (member.parent == 0) return false;
  const auto order = ::syscall(SYS_kcmp, member.pid, member.parent, KCMP_VM, 0, 0);
  if (order >= 0) return order == 0;
  // Docker's default profile denies the call, and a kernel can be built without it.
  if (has_executed(member.pid)) return false;
  // A counter that rose and fell again spoils a reading.
  for (int reading = 0; reading < 3; ++reading) {
    if (shows_parents_counters(member)) return true;
  }
  return false;
}

/// A process's share of each page that it maps; 0 if it has exited meanwhile.
std::size_t proportional_memory(const tree_member& member) {
  if (borrows_parents_memory(member)) return 0;
  const auto text = read_proc(member.pid, "smaps_rollup");
  if (!number_after(text, "Pss_Anon:")) {
    return sample_process(member.pid).value_or(memory_sample{}).own;
  }
  return kilobytes(text, "Pss_Anon:") + kilobytes(text, "Pss_Shmem:") + kilobytes(text, "SwapPss:");
}

duration from_timeval(const timeval& time) {
  return std::chrono::seconds{time.tv_sec} + std::chrono::microseconds{time.tv_usec};
}

}  // namespace

std::optional<memory_sample> sample_process(pid_t pid) {
  auto text = read_proc(pid, "status");
  // Once the main thread has exited, only the other threads' entries show the memory.
  if (!number_after(text, "VmRSS:") && number_after(text, "Threads:") > 1U) {
    text = read_proc(threads_of(pid).back(), "status");
  }
  if (!number_after(text, "VmRSS:")) return std::nullopt;
  // gVisor does not tell the kinds of page apart.
  if (!number_after(text, "RssAnon:")) {
    return memory_sample{.own = kilobytes(text, "VmRSS:"), .data = kilobytes(text, "VmData:")};
  }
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
    std::size_t shares = 0;
    for (const auto& member : tree) shares += proportional_memory(member);
    total->own = std::min(total->own, shares);
  }
  return total;
}

void process_totals::add(const rusage& account) {
  user += from_timeval(account.ru_utime);
  system += from_timeval(account.ru_stime);
  peak_resident = std::max(peak_resident, static_cast<std::size_t>(account.ru_maxrss) * 1024);
  faulted += static_cast<std::size_t>((account.ru_minflt + account.ru_majflt) * ::getpagesize());
}

process_totals process_totals::of(std::initializer_list<int> accounts) {
  process_totals totals;
  for (const int who : accounts) {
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
