#include "libcore/worker/direct_start.hpp"

#include <sys/syscall.h>

#include <algorithm>

#include "libcore/os/process_environment.hpp"
#include "libcore/worker/exec.hpp"

namespace bulkhead::internal {
namespace {

/// Until its exec the child shares the spawner's memory. It must not reach its cap meanwhile, since
/// the kernel would kill both; and the spawner's size, which it inherits as a peak, must lie below.
constexpr std::size_t smallest_direct_cap = 16_MiB;

bool can_pass_files(const inheritance& inherited) {
  static const bool can_close_at_exec = ::close_range(~0U, ~0U, CLOSE_RANGE_CLOEXEC) == 0;
  const auto is_in_the_way = [&](const numbered_file& one) {
    return std::ranges::count(inherited.passed, one.file.get(), &numbered_file::number) > 0;
  };
  return can_close_at_exec && std::ranges::none_of(inherited.passed, is_in_the_way);
}

bool is_plain(const launch_order& launch) {
  return !launch.command.empty() && !launch.options.confine && launch.jobserver.empty() &&
         launch.options.memory.value_or(smallest_direct_cap) >= smallest_direct_cap;
}

std::optional<command> plain_command(const launch_order& launch) {
  try {
    auto bytes = launch.command;
    auto job = detail::decode<command>(bytes, own_limits);
    if (job.argv.empty() || has_stray_bytes(job) || job.environment.contains(""))
      return std::nullopt;
    const bool needs_set_up = !job.input.empty() || !job.directory.empty() ||
                              !job.allow_read.empty() || !job.allow_write.empty();
    return needs_set_up ? std::nullopt : std::optional{std::move(job)};
  } catch (const detail::codec_error&) {
    return std::nullopt;
  }
}

auto find_variable(std::vector<std::string>& environment, const std::string& name) {
  const auto prefix = name + '=';
  return std::ranges::find_if(environment,
                              [&](const auto& entry) { return entry.starts_with(prefix); });
}

/// A copy, since the spawner may change its own environment before the child has read it.
std::vector<std::string> environment_for(const command& job, const launch_order& launch) {
  std::vector<std::string> environment;
  for (char** entry = ::environ; entry != nullptr && *entry != nullptr; ++entry) {
    environment.emplace_back(*entry);
  }
  for (const auto& [name, value] : variables_for(job, launch)) {
    const auto found = find_variable(environment, name);
    (found != environment.end() ? *found : environment.emplace_back()) = name + '=' + value;
  }
  return environment;
}

}  // namespace

std::unique_ptr<direct_start> direct_start::attempt(const worker_setup& prepared,
                                                    const inheritance& inherited) {
  if (!is_plain(prepared.launch) || !call_script::is_available()) return nullptr;
  auto made = std::make_unique<direct_start>();
  if (!write_start_steps(prepared, inherited, made->script_)) return nullptr;
  auto job = plain_command(prepared.launch);
  if (!job || !can_pass_files(inherited)) return nullptr;
  const auto entrance =
      prepared.cgroup != nullptr ? prepared.cgroup->admit(made->script_) : unique_fd{};
  made->environment_ = environment_for(*job, prepared.launch);
  made->execute(std::move(job->argv));
  made->child_ = made->script_.start();
  return made->child_ > 0 ? std::move(made) : nullptr;
}

void direct_start::execute(std::vector<std::string> argv) {
  argv_ = std::move(argv);
  argv_pointers_ = pointers_to(argv_);
  environment_pointers_ = pointers_to(environment_);
  const auto path = find_variable(environment_, "PATH");
  candidates_ = candidates_for(argv_.front(), path != environment_.end() ? &(*path)[5] : nullptr);

  // The wall clock first, so that all the CPU time that is left lies within the wall time.
  script_.add(call_script::success, SYS_clock_gettime, CLOCK_MONOTONIC, &executed_at_);
  script_.add(call_script::success, SYS_getrusage, RUSAGE_SELF, &spent_);
  for (const auto& file : candidates_) {
    script_.add(call_script::error, SYS_execve, file.c_str(), argv_pointers_.data(),
                environment_pointers_.data());
    // A file that is there but did not start may yet be the one that is meant.
    script_.add(call_script::error, SYS_faccessat, AT_FDCWD, file.c_str(), F_OK);
  }
}

std::optional<time_point> direct_start::executed_at() const {
  const auto since_boot = to_duration(executed_at_);
  return since_boot > duration{} ? std::optional{time_point{since_boot}} : std::nullopt;
}

process_totals direct_start::overhead() const {
  process_totals totals{.peak_resident = process_totals::of({RUSAGE_SELF}).peak_resident};
  totals.add(spent_);
  return totals;
}

}  // namespace bulkhead::internal
