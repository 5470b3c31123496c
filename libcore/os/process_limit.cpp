#include "libcore/os/process_limit.hpp"

#include <sys/resource.h>

#include <algorithm>
#include <csignal>
#include <filesystem>
#include <thread>
#include <vector>

#include "libcore/base/clock.hpp"
#include "libcore/base/mutex.hpp"
#include "libcore/os/file.hpp"
#include "libcore/os/mounts.hpp"

namespace bulkhead::internal {
namespace {

struct pids_limit {
  std::filesystem::path file;
  std::uint64_t most;
  std::uint64_t room;

  /// Some tasks may have ended since the refusal.
  bool is_reached() const { return room <= std::max<std::uint64_t>(8, most / 16); }
};

/// Of this process's cgroup and the visible ones above it.
std::optional<pids_limit> tightest_pids_limit() {
  std::optional<pids_limit> tightest;
  for (const auto& at : own_cgroup_and_above("pids")) {
    if (::access((at / "cgroup.procs").c_str(), F_OK) != 0) break;
    const auto most = number_after(read_file(at / "pids.max").value_or(""));
    const auto used = number_after(read_file(at / "pids.current").value_or(""));
    if (!most || !used) continue;
    const auto room = *most - std::min(*most, *used);
    if (!tightest || room < tightest->room) tightest = pids_limit{at / "pids.max", *most, room};
  }
  return tightest;
}

/// The `ulimit -u`, if the kernel holds this process to one.
std::optional<rlim_t> users_limit() {
  rlimit limit{};
  ::getrlimit(RLIMIT_NPROC, &limit);
  if (limit.rlim_cur == RLIM_INFINITY || ::getuid() == 0) return std::nullopt;
  return limit.rlim_cur;
}

bool may_lack_room_for(std::size_t count) {
  if (const auto limit = tightest_pids_limit(); limit && limit->room < count) return true;
  const auto most = users_limit();
  if (!most) return false;
  // The user's threads are not counted anywhere, but are among the machine's.
  const auto load = read_file("/proc/loadavg").value_or("");
  return number_after(load.substr(load.find('/') + 1)).value_or(*most) + count > *most;
}

/// A thread counts against the limits for a moment after it was joined, or longer if it is traced.
void await_release(pid_t thread) {
  const auto give_up = clock::now() + std::chrono::seconds{1};
  while (::tgkill(::getpid(), thread, 0) == 0 && clock::now() < give_up) {
    std::this_thread::sleep_for(std::chrono::microseconds{10});
  }
}

}  // namespace

std::string process_limit_advice() {
  if (const auto limit = tightest_pids_limit(); limit && limit->is_reached()) {
    return limit->file.string() + " limits processes and threads to " +
           std::to_string(limit->most) + "; raise it (systemd's TasksMax, Docker's --pids-limit)";
  }
  if (const auto most = users_limit()) {
    return "raise `ulimit -u`, now " + std::to_string(*most) + ",";
  }
  return "raise the pids.max of an outer cgroup, kernel.threads-max or kernel.pid_max,";
}

void require_room_for_threads(std::size_t count) {
  // On a busy machine a trial takes milliseconds.
  if (!may_lack_room_for(count)) return;
  std::vector<pid_t> numbers(count);
  {
    mutex gate;
    std::vector<std::jthread> trials;
    const scoped_lock until_all_run{gate};
    for (auto& number : numbers) {
      trials.emplace_back([&] {
        number = ::gettid();
        const scoped_lock pass{gate};
      });
    }
  }
  std::ranges::for_each(numbers, await_release);
}

}  // namespace bulkhead::internal
