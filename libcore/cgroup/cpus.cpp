#include <sched.h>

#include <algorithm>
#include <filesystem>
#include <limits>

#include <bulkhead/run_options.hpp>

#include "libcore/os/file.hpp"
#include "libcore/os/mounts.hpp"

namespace bulkhead::internal {
namespace {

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

std::size_t cpu_quota() {
  auto own = own_cgroup("cpu");
  if (!own) own = own_cgroup("");
  auto least = no_quota;
  for (std::filesystem::path at = own.value_or("/"); at.has_relative_path();
       at = at.parent_path()) {
    least = std::min(least, quota_in(at));
  }
  return least;
}

std::size_t count_cpus() {
  cpu_set_t allowed;
  const long count = ::sched_getaffinity(0, sizeof allowed, &allowed) == 0
                         ? CPU_COUNT(&allowed)
                         : ::sysconf(_SC_NPROCESSORS_ONLN);
  return std::max<std::size_t>(std::min(static_cast<std::size_t>(count), cpu_quota()), 1);
}

}  // namespace
}  // namespace bulkhead::internal

std::size_t bulkhead::usable_cpus() {
  static const auto count = internal::count_cpus();
  return count;
}
