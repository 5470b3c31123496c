#include "libcore/process/activity.hpp"

#include <sys/syscall.h>

#include <algorithm>
#include <array>

#include "libcore/process/cpu_meter.hpp"

namespace bulkhead::internal {
namespace {

bool is_held_up(pid_t thread) {
  const char state = state_in(read_proc(thread, "stat"));
  if (state == 'R' || state == 'D') return true;

  constexpr std::array<std::uint64_t, 5> writing{SYS_write, SYS_writev, SYS_sendto, SYS_sendmsg,
                                                 SYS_sendfile};
  const auto call = number_after(read_proc(thread, "syscall"));
  return state == 'S' && std::ranges::find(writing, call) != writing.end();
}

}  // namespace

bool activity_watch::has_changed(const std::vector<tree_member>& processes) {
  const auto before = std::exchange(cpu_times_, {});
  for (const auto& one : processes) {
    cpu_times_.emplace_back(one.pid, own_cpu_time(one.pid).value_or(duration{}));
  }
  std::ranges::sort(cpu_times_);
  return cpu_times_ != before || std::ranges::any_of(processes, [](const tree_member& one) {
           return std::ranges::any_of(threads_of(one.pid), is_held_up);
         });
}

}  // namespace bulkhead::internal
