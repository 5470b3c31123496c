#include "libcore/child/birth.hpp"

#include <sys/prctl.h>

#include <csignal>

#include "libcore/child/output_buffers.hpp"
#include "libcore/child/worker_loop.hpp"

namespace bulkhead::internal {
namespace {

/// The kernel never kills a process whose adjustment is -1000, as that of sshd's children can be.
/// In a cgroup it would spin at its cap instead.
void become_killable() { write_file("/proc/self/oom_score_adj", "0"); }

void enter_cap(const launch_order& launch, const job_cgroup* cgroup, const heritage& inherited) {
  if (cgroup != nullptr && !cgroup->join()) throw_errno("join the worker's cgroup");
  if (inherited.exempt_from_oom_kills) become_killable();
  if (launch.mechanism != mechanism::rlimit || !launch.limits.memory) return;
  rlimit limit{};
  ::getrlimit(RLIMIT_DATA, &limit);
  const rlim_t room = limit.rlim_cur - std::min(limit.rlim_cur, inherited.baseline.data);
  limit.rlim_cur -= room - std::min(room, *launch.limits.memory + launch.data_allowance);
  limit.rlim_max = limit.rlim_cur;
  checked(::setrlimit(RLIMIT_DATA, &limit), "set RLIMIT_DATA");
}

void root_a_tree(const launch_order& launch, const heritage& inherited) {
  // The kernel keeps both across exec. As a subreaper the worker adopts its own orphans, so while
  // it lives its whole tree hangs below it.
  checked(::prctl(PR_SET_PDEATHSIG, SIGKILL), "tie the worker to the spawner");
  if (::getppid() != inherited.spawner) ::_exit(EXIT_FAILURE);
  checked(::prctl(PR_SET_CHILD_SUBREAPER, 1), "make the worker a subreaper");
  // A host that has moved to another session has left the terminal too, so a new one will do.
  if (!launch.group || ::setpgid(0, *launch.group) != 0) checked(::setsid(), "start a session");
}

void take_descriptors(const std::vector<unique_fd>& files, int oom_counter, bool confined,
                      const heritage& inherited) {
  const auto place = [&](launch_file file, int number, int flags) {
    if (file < files.size()) checked(::dup3(files[file].get(), number, flags), "set up a stream");
  };
  place(stdin_file, STDIN_FILENO, 0);
  place(stdout_file, STDOUT_FILENO, 0);
  place(stderr_file, STDERR_FILENO, 0);
  place(bell_file, bell_descriptor, O_CLOEXEC);
  if (oom_counter >= 0) {
    checked(::dup3(oom_counter, oom_counter_descriptor, O_CLOEXEC), "keep the OOM counter");
  }
  if (confined) {
    checked(::dup3(inherited.broker_inlet, broker_descriptor, O_CLOEXEC),
            "keep the broker's inlet");
  }
  // What static initializers opened is not for a confined worker.
  const int last = confined ? broker_descriptor : inherited.last_inherited_descriptor;
  close_descriptors(static_cast<unsigned>(last) + 1);
  ::setrlimit(RLIMIT_NOFILE, &inherited.descriptor_limit);
}

worker_setting set_up(const launch_order& launch, const std::vector<unique_fd>& files,
                      const job_cgroup* cgroup, const heritage& inherited, last_words& words) {
  enter_cap(launch, cgroup, inherited);
  root_a_tree(launch, inherited);
  const bool counts_ooms = launch.announce && cgroup != nullptr && cgroup->oom_alarm() >= 0;
  take_descriptors(files, counts_ooms ? cgroup->open_oom_counter().release() : -1, launch.confined,
                   inherited);
  if (launch.ignores_hangup) std::signal(SIGHUP, SIG_IGN);
  sigset_t none;
  ::sigemptyset(&none);
  ::sigprocmask(SIG_SETMASK, &none, nullptr);

  worker_setting setting{.in_cgroup = cgroup != nullptr};
  if (launch.limits.memory) {
    setting.guard = {*launch.limits.memory, launch.mechanism, inherited.baseline.own,
                     counts_ooms ? oom_counter_descriptor : -1, words};
  }
  return setting;
}

}  // namespace

void be_born(const launch_order& launch, const std::vector<unique_fd>& files,
             const job_cgroup* cgroup, const heritage& inherited) noexcept {
  std::optional<channel> shared;
  try {
    auto& words = shared.emplace(files[channel_file].get()).header().words;
    auto setting = set_up(launch, files, cgroup, inherited, words);
    worker_end end{*shared, bell_descriptor};
    const int exit_code = serve(end, std::move(setting));
    // Static destructors and exit handlers are the host's to run, once.
    output_buffers::flush_all();
    ::_exit(exit_code);
  } catch (const std::exception& error) {
    if (shared) shared->header().words.leave(failure_kind::start_failed, explain(error));
    ::_exit(EXIT_FAILURE);
  }
}

}  // namespace bulkhead::internal
