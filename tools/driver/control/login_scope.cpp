#include "tools/driver/control/login_scope.hpp"

#include <fcntl.h>
#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <cstdlib>
#include <filesystem>
#include <fstream>

namespace bulkhead::tools {
namespace {

/// What follows `key` on the first line that starts with it; empty if there is none.
std::string line_after(const std::filesystem::path& file, std::string_view key = "") {
  std::ifstream lines{file};
  for (std::string line; std::getline(lines, line);) {
    if (line.starts_with(key)) return line.substr(key.size());
  }
  return {};
}

/// 0 where there is none, as in "max".
unsigned long leading_number(const std::string& text) {
  return std::strtoul(text.c_str(), nullptr, 10);
}

/// Goes by ancestry too, since a runtime need not leave a trace in the environment.
bool runs_in_a_job() {
  if (std::getenv("BULKHEAD_OUTER") != nullptr) return true;
  for (auto pid = static_cast<unsigned long>(::getppid()); pid > 1;) {
    const auto status = "/proc/" + std::to_string(pid) + "/status";
    if (line_after(status, "Name:\t") == "bulkhead-spawn") return true;
    pid = leading_number(line_after(status, "PPid:"));
  }
  return false;
}

bool has_controlling_terminal() {
  const int tty = ::open("/dev/tty", O_RDONLY | O_NOCTTY | O_NONBLOCK | O_CLOEXEC);
  if (tty >= 0) ::close(tty);
  return tty >= 0;
}

/// Unasked, systemd limits every unit to 15% of the machine's tasks.
bool has_chosen_task_limit(const std::filesystem::path& cgroup) {
  const auto limit = leading_number(line_after(cgroup / "pids.max"));
  const auto machine = std::min(leading_number(line_after("/proc/sys/kernel/pid_max")),
                                leading_number(line_after("/proc/sys/kernel/threads-max")));
  return limit != 0 && limit < machine / 10;
}

/// The name of a file that sets a limit on this cgroup.
std::optional<std::string> limit_on(const std::filesystem::path& cgroup) {
  for (const char* file : {"memory.max", "memory.high", "memory.swap.max", "cpu.max", "cpuset.cpus",
                           "cpuset.mems", "io.max"}) {
    const auto value = line_after(cgroup / file);
    if (!value.empty() && !value.starts_with("max")) return file;
  }
  return has_chosen_task_limit(cgroup) ? std::optional{"pids.max"} : std::nullopt;
}

}  // namespace

std::optional<std::string> why_no_scope() {
  if (std::getenv("SLURM_JOB_ID") != nullptr) return "this is a Slurm job";
  const auto user = std::to_string(::geteuid());
  const auto slice = "/sys/fs/cgroup/user.slice/user-" + user + ".slice";
  const auto manager = slice + "/user@" + user + ".service";
  const std::filesystem::path own = "/sys/fs/cgroup" + line_after("/proc/self/cgroup", "0::");

  // While the driver stays in its login's scope, logind keeps the user manager running.
  const bool is_login = own.native().starts_with(slice + "/session-");
  const bool is_terminal = own.native().starts_with(manager + '/') && has_controlling_terminal();
  if (own.extension() != ".scope" || !(is_login || is_terminal)) {
    return "this is not a login or a terminal of this user's under systemd";
  }
  if (runs_in_a_job()) return "this is itself a job of Bulkhead's";
  // Where systemd shares out the CPUs by unit, a nice value counts only within one.
  if (::getpriority(PRIO_PROCESS, 0) > 0) return "jobs in a scope would escape this command's nice";
  // The new scope is below these two, so their limits go on holding.
  for (auto at = own; at != slice && at != manager; at = at.parent_path()) {
    if (const auto file = limit_on(at)) {
      return "jobs would escape the " + *file + " of " + at.filename().string();
    }
  }
  return std::nullopt;
}

}  // namespace bulkhead::tools
