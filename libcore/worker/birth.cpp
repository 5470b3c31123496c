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

/// The steps of a worker's start, in order. A new step is added here, and nowhere else.
///
/// A forked worker takes each step at once. For a direct start, the spawner goes through the same
/// list and writes the system calls into a script. So a step must either use `require` and
/// `attempt`, which do both, or ask `is_forked` before it changes anything.
class start_steps {
 public:
  start_steps(const worker_setup& prepared, const inheritance& inherited, call_script* script)
      : prepared_{prepared}, inherited_{inherited}, script_{script} {
    enter_limits();
    root_a_tree();
    take_group();
    take_descriptors();
    take_signals();
  }

  /// The script lacks a step that only a forked worker can take.
  bool needs_fork() const { return needs_fork_; }
  /// The worker has an OOM counter to check.
  bool counts_ooms() const { return counts_ooms_; }

 private:
  void enter_limits() {
    if (!prepared_.reloads()) {
      // For a script, `job_cgroup::admit` puts this step first.
      if (script_ == nullptr && prepared_.cgroup != nullptr && !prepared_.cgroup->join()) {
        throw_errno("join the worker's cgroup");
      }
      if (launch_.mechanism == mechanism::rlimit && is_forked()) {
        limit_data(launch_, inherited_.baseline);
      }
    }
    // The kernel never kills an exempt process, so the worker would spin at its cap instead.
    if (inherited_.exempt_from_oom_kills && is_forked())
      write_file("/proc/self/oom_score_adj", "0");
  }

  /// The kernel keeps both settings across exec. As a subreaper the worker adopts its own orphans,
  /// so while it lives its whole tree hangs below it.
  void root_a_tree() {
    require("tie the worker to the spawner", SYS_prctl, PR_SET_PDEATHSIG, SIGKILL);
    exit_unless_result_is(inherited_.spawner, SYS_getppid);
    require("make the worker a subreaper", SYS_prctl, PR_SET_CHILD_SUBREAPER, 1);
  }

  /// Never a new session: where the kernel schedules by session, that would undo the host's `nice`.
  void take_group() {
    if (launch_.group != process_group::own && !is_forked()) return;
    // A host that has moved to another session has left the terminal too, so a new group will do.
    if (launch_.group == process_group::hosts && ::setpgid(0, launch_.hosts_group) == 0) return;
    if (launch_.group != process_group::apart || !join_leaderless_group()) {
      require("start a process group", SYS_setpgid, 0, 0);
    }
    // Outside the foreground group, a prompt on /dev/tty would stop the worker instead of failing.
    if (inherited_.terminal) attempt(SYS_ioctl, inherited_.terminal.get(), TIOCNOTTY);
  }

  void take_descriptors() {
    const auto& files = prepared_.files;
    if (script_ != nullptr) {
      // From here on the host assumes that the command may have run.
      script_->add({1, 1}, SYS_pwrite64, files[channel_file].get(), "\1", 1,
                   offsetof(channel_header, born));
    } else if (prepared_.reloads()) {
      close_descriptors(oom_counter_descriptor, last_worker_descriptor);
    }
    if (stdin_file < files.size()) place(files[stdin_file].get(), STDIN_FILENO);
    if (stderr_file < files.size()) {
      place(files[stdout_file].get(), STDOUT_FILENO);
      place(files[stderr_file].get(), STDERR_FILENO);
    }
    if (script_ != nullptr) return leave_only_passed_files();
    take_own_descriptors();
    // A forked command closes the rest just before its exec.
    if (!launch_.is_command) close_spawners_descriptors();
  }

  void leave_only_passed_files() {
    script_->add(call_script::success, SYS_close_range, STDERR_FILENO + 1, ~0U,
                 CLOSE_RANGE_CLOEXEC);
    for (const auto& [number, file] : inherited_.passed) {
      script_->add(call_script::success, SYS_dup3, file.get(), number, 0);
    }
    script_->add(call_script::success, SYS_prlimit64, 0, RLIMIT_NOFILE,
                 &inherited_.descriptor_limit);
  }

  void take_own_descriptors() {
    const auto* cgroup = prepared_.cgroup;
    place(prepared_.files[wakeup_file].get(), wakeup_descriptor);
    const bool has_alarm = launch_.announce && cgroup != nullptr && cgroup->oom_alarm() >= 0;
    auto oom_counter = has_alarm ? cgroup->open_oom_counter() : unique_fd{};
    counts_ooms_ = static_cast<bool>(oom_counter);
    if (counts_ooms_) place(std::move(oom_counter), oom_counter_descriptor);
    if (launch_.options.confine) place(inherited_.broker_inlet, broker_descriptor);
    if (!prepared_.reloads()) return;
    place(prepared_.files[channel_file].get(), channel_descriptor);
    place(prepared_.report_pipe, report_descriptor);
    if (cgroup != nullptr) place(cgroup->open_entrance(), entrance_descriptor);
  }

  void close_spawners_descriptors() const {
    // A confined worker must not have the files that static initializers opened.
    const int last = prepared_.reloads()       ? last_worker_descriptor
                     : launch_.options.confine ? broker_descriptor
                                               : inherited_.last_inherited_descriptor;
    close_descriptors(static_cast<unsigned>(last) + 1);
    if (!prepared_.reloads() && !launch_.options.confine) inherited_.statics.unshare_files();
    ::setrlimit(RLIMIT_NOFILE, &inherited_.descriptor_limit);
  }

  void take_signals() {
    // The kernel's `sigaction`: SIG_IGN, and no flags, restorer or mask.
    static constexpr std::array<long, 8> ignore{1};
    for (const int signal : launch_.ignored_signals) {
      attempt(SYS_rt_sigaction, signal, &ignore, 0, NSIG / 8);
    }
    attempt(SYS_rt_sigprocmask, SIG_SETMASK, &inherited_.no_signals, 0, NSIG / 8);
  }

  void place(int file, int number) {
    require("set up a descriptor", SYS_dup3, file, number, number > STDERR_FILENO ? O_CLOEXEC : 0);
  }

  /// A file that was just opened has the lowest free number. If that is already `number`, it stays
  /// open. Otherwise it is closed, since that number may be meant for another file.
  void place(unique_fd opened, int number) {
    if (opened.get() != number) return place(opened.get(), number);
    opened.release();
  }

  /// A system call that must succeed. A forked worker throws "cannot <action>", a script gives up.
  void require(const char* action, long call, auto... arguments) {
    if (script_ != nullptr) return script_->add(call_script::success, call, arguments...);
    checked(call_script::call_now(call, arguments...), action);
  }

  /// A system call whose result does not matter.
  void attempt(long call, auto... arguments) {
    if (script_ != nullptr) return script_->add(call_script::anything, call, arguments...);
    call_script::call_now(call, arguments...);
  }

  void exit_unless_result_is(long expected, long call) {
    if (script_ != nullptr) return script_->add({expected, expected}, call);
    if (call_script::call_now(call) != expected) ::_exit(EXIT_FAILURE);
  }

  /// For a step that a script cannot hold. False while writing a script, which is then given up.
  bool is_forked() {
    needs_fork_ = script_ != nullptr;
    return !needs_fork_;
  }

  const worker_setup& prepared_;
  const launch_order& launch_ = prepared_.launch;
  const inheritance& inherited_;
  /// Null in a forked worker.
  call_script* script_;
  bool needs_fork_ = false;
  bool counts_ooms_ = false;
};

worker_setting set_up(const worker_setup& prepared, const inheritance& inherited,
                      last_words& words) {
  const bool counts_ooms = start_steps{prepared, inherited, nullptr}.counts_ooms();
  worker_setting setting{.in_cgroup = prepared.cgroup != nullptr,
                         .launch = &prepared.launch,
                         .inherited = &inherited,
                         .scratch = prepared.scratch};
  if (prepared.reloads()) {
    setting.reload = {prepared.launch, setting.in_cgroup, counts_ooms};
  } else {
    setting.guard = guard_for(prepared.launch, inherited.baseline, counts_ooms, words);
  }
  return setting;
}

/// Memory that is already charged stays with the old cgroup, so static data is outside the cap.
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

bool write_start_steps(const worker_setup& prepared, const inheritance& inherited,
                       call_script& script) {
  return !start_steps{prepared, inherited, &script}.needs_fork();
}

void be_born(const worker_setup& prepared, const inheritance& inherited) noexcept {
  std::optional<channel> shared;
  try {
    auto& words = shared.emplace(prepared.files[channel_file].get()).header().words;
    auto setting = set_up(prepared, inherited, words);
    worker_end end{*shared, wakeup_descriptor};
    // A command's worker runs no task, so it has nothing to clean up or to report at its exit.
    exit_handlers::attach(prepared.launch.is_command ? nullptr : &prepared.launch.options);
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
