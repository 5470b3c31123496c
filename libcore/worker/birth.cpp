#include "libcore/worker/birth.hpp"

#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#include <csignal>
#include <cstdlib>

#include "libcore/worker/crash_handlers.hpp"
#include "libcore/worker/exit_handlers.hpp"
#include "libcore/worker/output_buffers.hpp"
#include "libcore/worker/recorder.hpp"
#include "libcore/worker/reload.hpp"
#include "libcore/worker/worker_loop.hpp"

namespace bulkhead::internal {
namespace {

void limit_data(const launch_order& launch, const memory_sample& baseline) {
  if (launch.mechanism != mechanism::rlimit || !launch.options.memory) return;
  rlimit limit{};
  ::getrlimit(RLIMIT_DATA, &limit);
  const rlim_t room = limit.rlim_cur - std::min(limit.rlim_cur, baseline.data);
  limit.rlim_cur -= room - std::min(room, *launch.options.memory + launch.data_allowance);
  limit.rlim_max = limit.rlim_cur;
  checked(::setrlimit(RLIMIT_DATA, &limit), "set RLIMIT_DATA");
}

cap_guard guard_for(const launch_order& launch, const memory_sample& baseline, bool counts_ooms,
                    last_words& words) {
  if (!launch.options.memory) return {};
  return {*launch.options.memory, launch.mechanism, baseline.own,
          counts_ooms ? oom_counter_descriptor : -1, words};
}

/// A group lasts as long as it has a member, so its founder can be a child that ends at once.
bool join_leaderless_group() {
  const pid_t founder = ::vfork();
  if (founder == 0) ::_exit(::setpgid(0, 0));
  const bool joined = founder > 0 && ::setpgid(0, founder) == 0;
  if (founder > 0) ::waitpid(founder, nullptr, 0);
  return joined;
}

/// Never a new session: where the kernel schedules by session, that would undo the host's `nice`.
void take_group(const launch_order& launch, const inheritance& inherited) {
  // A host that has moved to another session has left the terminal too, so a new group will do.
  if (launch.group == process_group::hosts && ::setpgid(0, launch.hosts_group) == 0) return;
  if (launch.group != process_group::apart || !join_leaderless_group()) {
    checked(::setpgid(0, 0), "start a process group");
  }
  // Outside the foreground group, a prompt on /dev/tty would stop the worker instead of failing.
  if (inherited.terminal) ::ioctl(inherited.terminal.get(), TIOCNOTTY);
}

void root_a_tree(const launch_order& launch, const inheritance& inherited) {
  // The kernel keeps both across exec. As a subreaper the worker adopts its own orphans, so while
  // it lives its whole tree hangs below it.
  checked(::prctl(PR_SET_PDEATHSIG, SIGKILL), "tie the worker to the spawner");
  if (::getppid() != inherited.spawner) ::_exit(EXIT_FAILURE);
  checked(::prctl(PR_SET_CHILD_SUBREAPER, 1), "make the worker a subreaper");
  take_group(launch, inherited);
}

void place(int file, int number) {
  checked(::dup3(file, number, number > STDERR_FILENO ? O_CLOEXEC : 0), "set up a descriptor");
}

/// A file that was just opened has the lowest free number. That may be the one that it is to get,
/// or another of the worker's own, where no copy must stay behind.
void place(unique_fd opened, int number) {
  if (opened.get() != number) return place(opened.get(), number);
  opened.release();
}

/// Returns whether the worker has an OOM counter to check.
bool take_descriptors(const worker_setup& prepared, const inheritance& inherited) {
  const auto& [launch, files, cgroup, report_pipe, scratch] = prepared;
  const bool reloads = report_pipe >= 0;
  if (reloads) close_descriptors(oom_counter_descriptor, last_worker_descriptor);
  if (stdin_file < files.size()) place(files[stdin_file].get(), STDIN_FILENO);
  if (stderr_file < files.size()) {
    place(files[stdout_file].get(), STDOUT_FILENO);
    place(files[stderr_file].get(), STDERR_FILENO);
  }
  place(files[wakeup_file].get(), wakeup_descriptor);
  const bool has_alarm = launch.announce && cgroup != nullptr && cgroup->oom_alarm() >= 0;
  auto oom_counter = has_alarm ? cgroup->open_oom_counter() : unique_fd{};
  const bool counts_ooms = static_cast<bool>(oom_counter);
  if (counts_ooms) place(std::move(oom_counter), oom_counter_descriptor);
  if (launch.options.confine) place(inherited.broker_inlet, broker_descriptor);
  if (reloads) {
    place(files[channel_file].get(), channel_descriptor);
    place(report_pipe, report_descriptor);
    if (cgroup != nullptr) place(cgroup->open_entrance(), entrance_descriptor);
  }

  // A command closes the rest at its exec.
  if (!launch.is_command) {
    // What static initializers opened is not for a confined worker.
    const int last = reloads                  ? last_worker_descriptor
                     : launch.options.confine ? broker_descriptor
                                              : inherited.last_inherited_descriptor;
    close_descriptors(static_cast<unsigned>(last) + 1);
    if (!reloads && !launch.options.confine) inherited.statics.unshare_files();
    ::setrlimit(RLIMIT_NOFILE, &inherited.descriptor_limit);
  }
  return counts_ooms;
}

worker_setting set_up(const worker_setup& prepared, const inheritance& inherited,
                      last_words& words) {
  const auto& launch = prepared.launch;
  const bool reloads = prepared.report_pipe >= 0;
  if (!reloads) {
    if (prepared.cgroup != nullptr && !prepared.cgroup->join()) {
      throw_errno("join the worker's cgroup");
    }
    limit_data(launch, inherited.baseline);
  }
  // The kernel never kills such a process, which would spin at its cap instead.
  if (inherited.exempt_from_oom_kills) write_file("/proc/self/oom_score_adj", "0");
  root_a_tree(launch, inherited);
  const bool counts_ooms = take_descriptors(prepared, inherited);

  for (const int signal : launch.ignored_signals) std::signal(signal, SIG_IGN);
  // The C library's wrappers lie far apart, and each page of code costs a new process a fault.
  const sigset_t none{};
  ::syscall(SYS_rt_sigprocmask, SIG_SETMASK, &none, nullptr, NSIG / 8);

  worker_setting setting{.in_cgroup = prepared.cgroup != nullptr,
                         .launch = &launch,
                         .inherited = &inherited,
                         .scratch = prepared.scratch};
  if (reloads) {
    setting.reload = {launch, setting.in_cgroup, counts_ooms};
  } else {
    setting.guard = guard_for(launch, inherited.baseline, counts_ooms, words);
  }
  return setting;
}

/// Charges made so far stay behind, which is how static data is left out of the cap.
void enter_cgroup_with_threads_and_children() {
  const unique_fd entrance{entrance_descriptor};
  for (const auto& member : tree_of(::getpid())) {
    const auto number = member.parent == 0 ? "0" : std::to_string(member.pid);
    if (::write(entrance.get(), number.data(), number.size()) < 0 && errno != ESRCH) {
      throw_errno("join the worker's cgroup");
    }
  }
}

[[noreturn]] void fail_to_start(const std::optional<channel>& shared, const std::exception& error) {
  if (shared) shared->header().words.leave(failure_kind::start_failed, explain(error));
  ::_exit(EXIT_FAILURE);
}

}  // namespace

void be_born(const worker_setup& prepared, const inheritance& inherited) noexcept {
  std::optional<channel> shared;
  try {
    auto& words = shared.emplace(prepared.files[channel_file].get()).header().words;
    auto setting = set_up(prepared, inherited, words);
    worker_end end{*shared, wakeup_descriptor};
    exit_handlers::attach(prepared.launch);
    exit_handlers::leave(serve(end, std::move(setting)));
  } catch (const std::exception& error) {
    fail_to_start(shared, error);
  }
}

void be_reborn() noexcept {
  std::optional<channel> shared;
  try {
    auto& words = shared.emplace(unique_fd{channel_descriptor}.get()).header().words;
    auto resumed = take_handover();
    cap_guard::prepare();
    output_buffers::prepare();
    install_crash_handlers(::getppid());
    if (resumed.in_cgroup) enter_cgroup_with_threads_and_children();
    const auto baseline = sample_process(::getpid()).value_or(memory_sample{});
    limit_data(resumed.launch, baseline);
    report_loaded(baseline);

    worker_end end{*shared, wakeup_descriptor, resumed.consumed};
    const int exit_code =
        serve(end, {.guard = guard_for(resumed.launch, baseline, resumed.counts_ooms, words),
                    .opening_frame = std::move(resumed.opening_frame)});
    // These static objects are the worker's own, and may have work to finish, as a logger has.
    recorder::detach();
    errno = 0;
    std::exit(exit_code);
  } catch (const std::exception& error) {
    fail_to_start(shared, error);
  }
}

}  // namespace bulkhead::internal
