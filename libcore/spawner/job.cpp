#include "libcore/spawner/job.hpp"

#include <sys/wait.h>

#include <algorithm>
#include <csignal>

#include <bulkhead/units.hpp>

#include "libcore/spawner/crash_reader.hpp"
#include "libcore/worker/exit_tools.hpp"
#include "libcore/worker/reload.hpp"

namespace bulkhead::internal {
namespace {

constexpr duration paging_period = std::chrono::milliseconds{200};
constexpr duration time_for_exit_tools = std::chrono::seconds{20};

}  // namespace

job::handling job::handling_of(const launch_order& launch, const inheritance& inherited) {
  if (launch.is_command) return {.linger = launch.options.linger, .leftover_signal = SIGTERM};
  const bool can_fork = launch.start != start_method::exec && inherited.statics.survives_fork();
  return {.runs_task = true, .reloads = launch.start != start_method::fork && !can_fork};
}

job::job(const launch_order& launch, std::vector<unique_fd>& files,
         std::unique_ptr<job_cgroup> cgroup, const inheritance& inherited)
    : launch_{launch},
      handling_{handling_of(launch, inherited)},
      cgroup_{std::move(cgroup)},
      scratch_{launch.options.confine ? scratch_folder{inherited.scratch_prefix}
                                      : scratch_folder{}},
      baseline_{inherited.baseline.own},
      loading_allowance_{inherited.loading_peak} {
  auto report = handling_.reloads ? output_pipe() : fd_pair{};
  const worker_setup prepared{launch_, files, cgroup_.get(), report.theirs.get(), scratch_.path()};
  direct_ = direct_start::attempt(prepared, inherited);
  root_ = direct_                         ? direct_->child()
          : cgroup_ && !handling_.reloads ? cgroup_->fork_member(!handling_.runs_task)
                                          : checked(::fork(), "fork a worker");
  if (root_ == 0) be_born(prepared, inherited);
  loading_ = std::move(report.ours);
  if (handling_.runs_task) channel_ = std::move(files[channel_file]);
  if (channel_ && asks_for_release(launch.options)) consider_release_at_ = started_;
  if (meter_.may_thrash()) check_paging_at_ = started_ + paging_period;
  // A long-lived worker reports its own peak.
  const bool wants_peak = !launch_.announce && !meter_.kernel_counts_peak();
  if (loading_ || meter_.needs_samples() || wants_peak) {
    sample_at_ = started_ + shortest_sampling_period;
  }
}

sampling_load job::load() const {
  return sample_at_ == never || idle_ ? sampling_load{} : sampling_load{1, tree_size_};
}

bool job::take_load_report() {
  load_report report{};
  const auto pipe = std::move(loading_);
  if (::read(pipe.get(), &report, sizeof report) != sizeof report) return false;
  baseline_ = report.baseline;
  meter_.start_from(report.baseline, report.spent);
  started_ = clock::now();
  if (!meter_.needs_samples() && (launch_.announce || meter_.kernel_counts_peak())) {
    sample_at_ = never;
  }
  return true;
}

std::optional<started_notice> job::announcement() const {
  if (!launch_.announce) return std::nullopt;
  return started_notice{id(), root_, meter_.needs_samples(), launch_.mechanism, baseline_};
}

void job::stop(int signal) {
  if (is_over()) return;
  if (is_busy_with_exit_tools()) {
    kill_at_ = std::min(kill_at_, clock::now() + time_for_exit_tools);
    return;
  }
  if (phase_ == phase::running) stop_ordered_ = true;
  ask_and_end_with(signal, true);
}

/// Naming the frames of a leak can take longer than a worker is given to shut down.
bool job::is_busy_with_exit_tools() const {
  return has_exit_tools() && phase_ == phase::running && !root_reaped() &&
         !launch_.options.confine && has_said_farewell(channel_.get());
}

void job::consider_release(time_point now) {
  consider_release_at_ = root_reaped() ? never : now + shortest_sampling_period;
  if (root_reaped() || !awaits_release(channel_.get())) return;
  consider_release_at_ = never;
  if (phase_ == phase::running) sample(now, load());
  is_released_ = phase_ == phase::running && !launch_.options.confine && members().size() == 1 &&
                 meter_.exceeded_at_exit() == exceeded_limit::none;
  if (is_released_) {
    if (cgroup_) cgroup_->lift_cap();
    sample_at_ = check_paging_at_ = never;
    kill_at_ = std::min(kill_at_, now + time_for_exit_tools);
  }
  let_go_on(channel_.get());
}

void job::pause() {
  if (!paused_at_) paused_at_ = clock::now();
  signal_all(SIGSTOP);
  signal_all(SIGSTOP);  // Catches what was forked during the first pass.
}

void job::resume() {
  const auto pause = paused_at_ ? clock::now() - *paused_at_ : duration{};
  paused_at_.reset();
  started_ += pause;
  ended_ += pause;
  if (linger_) linger_->postpone(pause);
  signal_all(SIGCONT);
}

void job::set_idle(bool idle) {
  idle_ = idle;
  if (!idle && sample_at_ != never) sample_at_ = clock::now() + shortest_sampling_period;
}

void job::on_oom_alarm() {
  // The alarm also sounds when a cgroup further out runs short.
  if (cgroup_->reached_limit()) end_for(exceeded_limit::memory);
}

time_point job::next_attention() const {
  return std::min({kill_at_, sample_at_, check_paging_at_, consider_release_at_,
                   inquiry_ ? inquiry_->next_look() : never,
                   is_lingering() && linger_ ? linger_->next_look() : never});
}

void job::attend(time_point now, sampling_load all) {
  if (inquiry_ && (root_reaped() || inquiry_->is_over(now))) end_with(signal_after_inquiry_);
  if (now >= kill_at_) end_with(SIGKILL);
  if (is_lingering()) look_at_leftovers(now);
  if (now >= consider_release_at_) consider_release(now);
  if (now >= check_paging_at_) check_paging(now);
  if (is_over()) sample_at_ = never;
  if (now >= sample_at_) sample(now, all);
}

bool job::is_lingering() const {
  return root_reaped() && !orphans_.empty() && phase_ == phase::running && !paused_at_;
}

void job::look_at_leftovers(time_point now) {
  if (!linger_) linger_.emplace(handling_.linger, now);
  if (now < linger_->next_look()) return;
  const auto left = members(kinship::likely);
  const bool was_active = activity_.has_changed(left);
  // Leftovers add to the job's wall time only while they are active.
  if (was_active && !left.empty()) ended_ = now;
  seen_.clear();
  for (const auto& one : members()) seen_.insert(one.pid);
  if (!linger_->note_look(now, was_active, left.size())) return;
  for (const pid_t orphan : tops()) count_as_killed(orphan);
  end_with(handling_.leftover_signal);
}

void job::sample(time_point now, sampling_load all) {
  // Check for the exec first. Otherwise a sample from before it could count as one from after it.
  const bool has_statics = !root_reaped() && (handling_.reloads || !has_executed(root_));
  const auto tree = members();
  tree_size_ = tree.size();
  auto period = idle_ ? idle_sampling_period : sampling_period(tree_size_, all);
  if (!meter_.needs_samples() && !loading_)
    period = std::max(period, period_for_peak(now - started_));
  sample_at_ = now + period;

  if (loading_) return check_loading(now, tree);
  if (const auto reason = meter_.sample(tree, has_statics); reason != exceeded_limit::none) {
    return end_for(reason);
  }
  // An orphan of uncertain origin may belong to another job. Kill it if it exceeds this job's
  // limits, but do not blame this job.
  for (const auto& [orphan, how] : orphans_) {
    if (how != kinship::likely || !meter_.would_exceed_limits(tree_of(orphan))) continue;
    count_as_killed(orphan);
    signal_tree(orphan, SIGKILL);
  }
}

void job::check_paging(time_point now) {
  const bool goes_on = phase_ == phase::running && !is_over();
  check_paging_at_ = goes_on ? now + paging_period : never;
  if (goes_on && meter_.is_thrashing()) end_for(exceeded_limit::memory);
}

/// Static initializers get what they needed in the warden, on top of the cap.
void job::check_loading(time_point now, const std::vector<tree_member>& tree) {
  if (const auto& cap = launch_.options.memory) {
    const auto most = *cap + loading_allowance_;
    if (sample_tree(tree, most).value_or(memory_sample{}).own > most)
      return end_for(exceeded_limit::memory);
  }
  if (paused_at_ || now < later(started_, launch_.start_timeout)) return;
  refusal_ = {failure_kind::start_failed,
              "the program, loaded for this worker, did not reach bulkhead::init within " +
                  format_duration(launch_.start_timeout) + "; raise start_timeout"};
  end_with(SIGKILL);
}

void job::end_for(exceeded_limit reason) {
  if (exceeded_ == exceeded_limit::none) exceeded_ = reason;
  ask_and_end_with(reason == exceeded_limit::cpu_time ? launch_.stop_signal : SIGKILL, false);
}

void job::ask_and_end_with(int signal, bool only_if_timed) {
  if (signal == SIGKILL) return end_with(signal);
  if (phase_ == phase::running && channel_ && !root_reaped() && !paused_at_) {
    inquiry_ = inquiry::open(root_, channel_.get(), only_if_timed);
    signal_after_inquiry_ = signal;
  }
  if (!inquiry_) return end_with(signal);
  phase_ = phase::asked;
}

void job::end_with(int signal) {
  if (signal == SIGKILL || launch_.options.kill_grace <= duration{}) {
    phase_ = phase::killed;
    kill_at_ = sample_at_ = never;
    if (!root_reaped()) kill_child(root_, group());
  } else if (phase_ <= phase::asked) {
    phase_ = phase::in_grace;
    kill_at_ = std::min(later(clock::now(), launch_.options.kill_grace), never - duration{1});
    signal_all(signal);
    signal_all(SIGCONT);
  }
  inquiry_.reset();
}

std::vector<pid_t> job::tops(kinship least) const {
  std::vector<pid_t> found;
  if (!root_reaped()) found.push_back(root_);
  for (const auto& [orphan, how] : orphans_) {
    if (how >= least) found.push_back(orphan);
  }
  return found;
}

std::vector<tree_member> job::members(kinship least) const {
  std::vector<tree_member> all;
  for (const pid_t top : tops(least)) std::ranges::copy(tree_of(top), std::back_inserter(all));
  return all;
}

void job::signal_all(int signal) {
  const bool is_harmless = signal == SIGSTOP || signal == SIGCONT;
  for (const pid_t top : tops(is_harmless ? kinship::likely : kinship::certain)) {
    const auto reached = signal_tree(top, signal);
    if (!is_harmless) seen_.insert(reached.begin(), reached.end());
  }
}

pid_t job::group() const {
  if (root_reaped()) return group_;
  const pid_t group = launch_.group == process_group::apart ? ::getpgid(root_) : root_;
  return group == launch_.hosts_group || group == ::getpid() ? root_ : group;
}

void job::reap_root() {
  ended_ = clock::now();
  group_ = group();
  ended_by_itself_ = phase_ == phase::running;
  next_orphans_ = kinship::likely;
  int status = 0;
  rusage account{};
  ::wait4(root_, &status, 0, &account);
  status_ = status;
  meter_.account_for(account);
  if (!direct_) return;
  meter_.start_from(baseline_, direct_->overhead());
  started_ = std::max(started_, direct_->executed_at().value_or(started_));
}

bool job::recognizes(pid_t orphan, pid_t its_group) const {
  if (is_tidying_) return false;
  return its_group == group() || seen_.contains(orphan) ||
         (cgroup_ && root_reaped() && cgroup_->holds(orphan));
}

std::optional<kinship> job::may_have_left_one() const {
  // An exiting root's children become orphans a moment before the root can be reaped.
  if (!root_reaped() && is_exiting(root_)) return kinship::likely;
  return next_orphans_;
}

void job::note_adoptions_complete() {
  if (!root_reaped()) return;
  next_orphans_ = tops(kinship::likely).empty() ? std::nullopt : std::optional{kinship::possible};
}

bool job::lets_live(pid_t orphan) const {
  const auto found = orphans_.find(orphan);
  return phase_ != phase::killed && found != orphans_.end() && found->second >= kinship::likely;
}

void job::count_as_killed(pid_t orphan) {
  const auto found = orphans_.find(orphan);
  if (!ended_by_itself_ || found == orphans_.end() || found->second < kinship::likely) return;
  for (const auto& one : tree_of(orphan)) {
    if (!has_ended(one.pid)) leftovers_killed_.insert(one.pid);
  }
}

void job::account_for(const rusage& reaped) {
  meter_.account_for(reaped);
  if (phase_ == phase::running || stop_ordered_ || exceeded_ != exceeded_limit::none)
    ended_ = clock::now();
}

bool job::tidy_up() {
  if (!std::exchange(is_tidying_, true)) remover = scratch_.begin_removal();
  return remover == 0;
}

exit_report job::conclude() {
  if (exceeded_ == exceeded_limit::none && !refusal_ && !is_released_)
    exceeded_ = meter_.exceeded_at_exit();
  exit_report report{.id = id(),
                     .refusal = refusal_,
                     .exceeded = exceeded_,
                     .ended_unasked = !stop_ordered_,
                     .cost = meter_.cost(exceeded_),
                     .ended_at = ended_};
  report.cost.wall = std::max(ended_ - started_, duration{});
  report.cost.mechanism = launch_.mechanism;
  report.cost.leftovers_killed = leftovers_killed_.size();
  report.needs_fork = direct_ && direct_->gave_up();
  if (WIFEXITED(*status_)) report.exit_code = WEXITSTATUS(*status_);
  if (WIFSIGNALED(*status_)) report.signal = WTERMSIG(*status_);
  report.dumped_core = WIFSIGNALED(*status_) && WCOREDUMP(*status_);
  inquiry_.reset();
  if (const auto file = std::move(channel_))
    report.crash = read_crash_record(file.get(), report.signal);
  // After someone's write to `cgroup.kill`, some kernels kill all that is born in that cgroup.
  if (exceeded_ != exceeded_limit::none || stop_ordered_ || report.signal == SIGKILL)
    cgroup_.reset();
  return report;
}

std::unique_ptr<job_cgroup> job::recycle_cgroup() {
  return cgroup_ && cgroup_->recycle() ? std::move(cgroup_) : nullptr;
}

}  // namespace bulkhead::internal
