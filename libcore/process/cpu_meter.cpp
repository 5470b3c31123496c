#include "libcore/process/cpu_meter.hpp"

#include <algorithm>
#include <ctime>

namespace bulkhead::internal {

std::optional<duration> own_cpu_time(pid_t pid) {
  clockid_t its_clock{};
  timespec time{};
  if (::clock_getcpuclockid(pid, &its_clock) != 0 || ::clock_gettime(its_clock, &time) != 0) {
    return std::nullopt;
  }
  return to_duration(time);
}

void cpu_meter::sample(const std::vector<tree_member>& tree) {
  auto earlier = std::exchange(last_seen_, {});
  for (const auto& member : tree) {
    if (const auto time = own_cpu_time(member.pid)) last_seen_.emplace(member.pid, *time);
  }
  for (const auto& [pid, time] : earlier) {
    if (last_seen_.contains(pid)) continue;
    // A walk can miss a process that is just being adopted, which must not count twice.
    if (own_cpu_time(pid)) {
      last_seen_.emplace(pid, time);
    } else {
      departed_ += time;
    }
  }
  auto seen = departed_;
  for (const auto& [pid, time] : last_seen_) seen += time;
  used_ = std::max({used_, seen, cpu_time_of(tree)});
}

}  // namespace bulkhead::internal
