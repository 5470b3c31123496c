#include "libcore/child/job.hpp"

#include <sys/wait.h>

#include <algorithm>
#include <csignal>

namespace bulkhead::internal {
namespace {

/// More mapped file than this is data, not just the program and its libraries.
constexpr std::size_t size_of_libraries = std::size_t{32} << 20U;

/// A worker adopts its tree's orphans, and a command does not know to reap them. Those must not
/// count, but each holds a process number, so there is a bound.
constexpr std::size_t zombies_not_counted = 1000;

bool has_more_than(std::size_t most, const std::vector<tree_member>& tree) {
  if (tree.size() <= most) return false;
  const auto ended = std::ranges::count_if(tree, has_ended, &tree_member::pid);
  return tree.size() - std::min(static_cast<std::size_t>(ended), zombies_not_counted) > most;
}

}  // namespace

job::job(const launch_order& launch, const std::vector<unique_fd>& files,
         std::unique_ptr<job_cgroup> cgroup, const heritage& inherited)
    : launch_{launch},
      cgroup_{std::move(cgroup)},
      baseline_{inherited.baseline.own},
      root_{cgroup_ ? cgroup_->fork_member(launch.is_command)
                    : checked(::fork(), "fork a worker")} {
  if (root_ == 0) be_born(launch_, files, cgroup_.get(), inherited);
  if (is_sampled()) sample_at_ = started_ + shortest_sampling_period;
}

bool job::is_sampled() const {
  return (launch_.limits.memory && !cgroup_) || launch_.limits.processes || launch_.limits.cpu_time;
}

sampling_load job::load() const {
  return sample_at_ == never || idle_ ? sampling_load{} : sampling_load{1, tree_size_};
}

void job::stop(duration grace) {
  if (root_reaped() && !in_grace()) return;
  siginfo_t exited{};
  ::waitid(P_PID, static_cast<id_t>(root_), &exited, WEXITED | WNOHANG | WNOWAIT);
  if (!root_reaped() && exited.si_pid == 0 && breached_ == breach::none) stop_ordered_ = true;
  if (grace <= duration{} || !stop_ordered_) {
    kill_now();
  } else if (!in_grace()) {
    kill_at_ = std::min(later(clock::now(), grace), never - duration{1});
    asked_to_stop_ = signal_tree(root_, SIGTERM);
    signal_all(SIGCONT);
  }
}

void job::signal_all(int signal) const {
  if (!root_reaped()) signal_tree(root_, signal);
}

void job::pause() {
  if (!paused_at_) paused_at_ = clock::now();
  signal_all(SIGSTOP);
  signal_all(SIGSTOP);  // Catches what was forked during the first pass.
}

void job::resume() {
  if (paused_at_ && !root_reaped()) started_ += clock::now() - *paused_at_;
  paused_at_.reset();
  signal_all(SIGCONT);
}

void job::set_idle(bool idle) {
  idle_ = idle;
  if (!idle && sample_at_ != never) sample_at_ = clock::now() + shortest_sampling_period;
}

void job::on_oom_alarm() {
  // The alarm also sounds when a cgroup further out runs short.
  if (cgroup_->reached_limit()) kill_for(breach::memory);
}

void job::attend(time_point now, sampling_load all) {
  if (now >= kill_at_) kill_now();
  if (now < sample_at_) return;
  const auto tree = tree_of(root_);
  tree_size_ = tree.size();
  sample_at_ = now + (idle_ ? idle_sampling_period : sampling_period(tree_size_, all));
  sample(tree);
}

void job::sample(const std::vector<tree_member>& tree) {
  const auto& limits = launch_.limits;
  if (limits.processes && has_more_than(*limits.processes, tree))
    return kill_for(breach::processes);
  if (limits.cpu_time && cpu_.sample(tree) > *limits.cpu_time) return kill_for(breach::cpu_time);
  if (!limits.memory || cgroup_) return;

  // Asked before the sample, which then cannot still show the memory from before the exec.
  const auto inherited = has_executed(root_) ? 0 : baseline_;
  const auto now = sample_tree(tree, *limits.memory + inherited);
  if (!now) return;
  highest_.own = std::max(highest_.own, now->own - std::min(now->own, inherited));
  highest_.file = std::max(highest_.file, now->file);
  if (highest_.own > *limits.memory) kill_for(breach::memory);
}

void job::kill_for(breach reason) {
  if (breached_ == breach::none) breached_ = reason;
  kill_now();
}

void job::kill_now() {
  kill_at_ = never;
  sample_at_ = never;
  if (!root_reaped()) kill_child(root_);
}

bool job::claims(pid_t orphan, pid_t session) const {
  return session == root_ || std::ranges::find(asked_to_stop_, orphan) != asked_to_stop_.end();
}

void job::reap_root() {
  ended_ = clock::now();
  sample_at_ = never;
  if (!in_grace()) kill_child(root_);  // The last moment at which its group is safe to signal.
  int status = 0;
  rusage account{};
  ::wait4(root_, &status, 0, &account);
  status_ = status;
  totals_.add(account);
}

breach job::breach_at_exit() const {
  const auto& limits = launch_.limits;
  if (cgroup_ && cgroup_->saw_oom_kill()) {
    return cgroup_->reached_limit() ? breach::memory : breach::outer_memory;
  }
  // A burst can fall between two samples. Large mapped files make the kernel's peak meaningless.
  if (!cgroup_ && limits.memory && highest_.file < std::max(*limits.memory, size_of_libraries) &&
      totals_.proven_peak(highest_.file + baseline_) > *limits.memory) {
    return breach::memory;
  }
  if (limits.cpu_time && cpu_time() > *limits.cpu_time) return breach::cpu_time;
  return breach::none;
}

duration job::cpu_time() const { return std::max(totals_.user + totals_.system, cpu_.used()); }

std::size_t job::peak_bytes() const {
  const auto resident = totals_.peak_resident;
  const auto without = [&](std::size_t other) { return resident - std::min(resident, other); };
  if (cgroup_) {
    const auto charged = cgroup_->peak().value_or(resident);
    // The charge includes page cache, which the tree neither kept resident nor faulted in.
    if (breached_ == breach::memory) return charged;
    return std::min(charged, std::max(without(baseline_), totals_.faulted));
  }
  const auto seen = launch_.limits.memory ? highest_.own : without(baseline_);
  return std::max(seen, std::min(without(highest_.file), totals_.faulted));
}

exit_report job::conclude() {
  if (breached_ == breach::none) breached_ = breach_at_exit();
  exit_report report{
      .id = id(),
      .breached = breached_,
      .ended_unasked = !stop_ordered_,
      .cost = {ended_ - started_, cpu_time(), peak_bytes(), launch_.mechanism, totals_.system},
      .ended_at = ended_};
  if (WIFEXITED(*status_)) report.exit_code = WEXITSTATUS(*status_);
  if (WIFSIGNALED(*status_)) report.signal = WTERMSIG(*status_);
  if (breached_ != breach::none || stop_ordered_) cgroup_.reset();
  return report;
}

std::unique_ptr<job_cgroup> job::recycle_cgroup() {
  return cgroup_ && cgroup_->recycle() ? std::move(cgroup_) : nullptr;
}

}  // namespace bulkhead::internal
