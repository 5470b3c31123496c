// How much of the machine this process may use, within the limits of its cgroups.

#include <sched.h>

#include <algorithm>
#include <cstdlib>
#include <filesystem>
#include <limits>

#include <bulkhead/run_options.hpp>

#include "libcore/os/file.hpp"
#include "libcore/os/mounts.hpp"

namespace bulkhead {
namespace {

using internal::number_after;
using internal::own_cgroup_and_above;
using internal::read_file;

constexpr auto no_quota = std::numeric_limits<std::size_t>::max();

/// Whole CPUs from "quota period"; "max" and -1, which mean no quota, are not numbers here.
std::size_t quota_in(const std::filesystem::path& cgroup) {
  const auto text = read_file(cgroup / "cpu.max")
                        .value_or(read_file(cgroup / "cpu.cfs_quota_us").value_or("") + ' ' +
                                  read_file(cgroup / "cpu.cfs_period_us").value_or(""));
  const auto quota = number_after(text);
  const auto period = number_after(text.substr(std::min(text.find(' '), text.size())));
  return quota && period > 0U ? (*quota + *period - 1) / *period : no_quota;
}

std::size_t count_cpus() {
  cpu_set_t allowed;
  auto least = static_cast<std::size_t>(::sched_getaffinity(0, sizeof allowed, &allowed) == 0
                                            ? CPU_COUNT(&allowed)
                                            : ::sysconf(_SC_NPROCESSORS_ONLN));
  for (const auto& cgroup : own_cgroup_and_above("cpu")) least = std::min(least, quota_in(cgroup));
  return std::max<std::size_t>(least, 1);
}

}  // namespace

std::size_t usable_cpus() {
  static const auto count = count_cpus();
  return count;
}

std::size_t usable_memory() {
  auto least = static_cast<std::size_t>(::sysconf(_SC_PHYS_PAGES)) *
               static_cast<std::size_t>(::sysconf(_SC_PAGESIZE));
  const auto lower_to = [&](std::string_view limit) {
    least = std::min<std::size_t>(least, number_after(limit).value_or(least));
  };
  if (const char* cap = std::getenv("BULKHEAD_MEMORY")) lower_to(cap);
  for (const auto& cgroup : own_cgroup_and_above("memory")) {
    // Above memory.high the kernel lets a process crawl. "max" is not a number here.
    for (const char* file : {"memory.max", "memory.high", "memory.limit_in_bytes"}) {
      lower_to(read_file(cgroup / file).value_or(""));
    }
  }
  return least;
}

}  // namespace bulkhead
