#pragma once

#include <map>
#include <memory>
#include <set>
#include <vector>

#include "libcore/confine/scratch_folder.hpp"
#include "libcore/process/activity.hpp"
#include "libcore/spawner/inquiry.hpp"
#include "libcore/spawner/job_meter.hpp"
#include "libcore/spawner/linger.hpp"
#include "libcore/spawner/sampling_period.hpp"
#include "libcore/worker/direct_start.hpp"

namespace bulkhead::internal {

/// How sure it is that an orphan comes from a job's tree.
enum class kinship : std::uint8_t {
  possible,  ///< The job's verdict waits for it.
  likely,    ///< It also lingers, and is counted, as the job's leftover.
  certain,   ///< It also gets the job's signals, and counts towards its limits.
};

/// One worker's process tree, as the spawner sees it from the fork to the last reap.
class job {
 public:
  /// Starts the worker, and takes its channel out of `files`.
  job(const launch_order& launch, std::vector<unique_fd>& files, std::unique_ptr<job_cgroup> cgroup,
      const inheritance& inherited);

  job_id id() const { return launch_.id; }
  /// Not to be signalled once `root_reaped`.
  pid_t root() const { return root_; }
  bool root_reaped() const { return status_.has_value(); }
  bool is_over() const { return root_reaped() && orphans_.empty(); }
  bool is_in_grace() const { return phase_ == phase::asked || phase_ == phase::in_grace; }
  /// What this job adds to the spawner's sampling work.
  sampling_load load() const;
  int oom_alarm() const { return cgroup_ ? cgroup_->oom_alarm() : -1; }
  /// Readable once the worker has loaded the program, or has died. -1 if it is not loading.
  int load_report_pipe() const { return loading_.get(); }
  /// False if it died instead.
  bool take_load_report();
  /// Nothing if the host did not ask for it.
  std::optional<started_notice> announcement() const;

  /// Begins its grace with `signal`, or kills it.
  void stop(int signal);
  /// Time spent paused does not count as the job's wall time.
  void pause();
  void resume();
  void set_idle(bool idle);
  void on_oom_alarm();

  /// When `attend` next has something to do.
  time_point next_attention() const;
  /// Takes a sample, looks at the leftovers, or ends the inquiry or the grace, whichever is due.
  void attend(time_point now, sampling_load all);

  void reap_root();

  // What is left of its tree when the root ends becomes the spawner's children.
  const std::map<pid_t, kinship>& orphans() const { return orphans_; }
  /// Whether there is proof that this process comes from its tree.
  bool recognizes(pid_t orphan, pid_t group) const;
  /// How likely it is that an unrecognized orphan is this job's. Nothing if it cannot be.
  std::optional<kinship> may_have_left_one() const;
  void adopt(pid_t orphan, kinship how) { orphans_.emplace(orphan, how); }
  /// Every orphan that has come so far has been adopted.
  void note_adoptions_complete();
  bool lets_live(pid_t orphan) const;
  /// Call just before killing the orphan.
  void count_as_killed(pid_t orphan);
  /// Call when the orphan has been reaped, or cannot be killed.
  void forget(pid_t orphan) { orphans_.erase(orphan); }
  void account_for(const rusage& reaped);
  /// The process group that holds only its tree, if it has one.
  pid_t group() const;

  /// Once it `is_over`: begins to remove its temporary folder. True when that has been done.
  bool tidy_up();
  /// The child process that does so, until it is reaped. Else 0.
  pid_t remover = 0;

  /// Call once `tidy_up` has returned true.
  exit_report conclude();
  /// Call after `conclude`. Returns its cgroup if another worker can use it.
  std::unique_ptr<job_cgroup> recycle_cgroup();

 private:
  enum class phase : std::uint8_t { running, asked, in_grace, killed };

  /// All that the spawner does differently for a command and for a function.
  struct handling {
    /// The worker runs the program's own code, and can record a crash in its channel.
    bool runs_task = false;
    /// It loads the program anew first.
    bool reloads = false;
    /// What its leftovers get when its first process has ended; see `linger_clock`.
    std::optional<duration> linger = duration{};
    int leftover_signal = SIGKILL;
  };
  static handling handling_of(const launch_order& launch, const inheritance& inherited);

  std::vector<pid_t> tops(kinship least = kinship::certain) const;
  std::vector<tree_member> members(kinship least = kinship::certain) const;
  void signal_all(int signal);
  bool is_busy_with_exit_tools() const;
  void consider_release(time_point now);
  bool is_lingering() const;
  void look_at_leftovers(time_point now);
  void sample(time_point now, sampling_load all);
  void check_paging(time_point now);
  void check_loading(time_point now, const std::vector<tree_member>& tree);
  void end_for(exceeded_limit reason);
  /// Asks the worker for a backtrace, and then does `end_with`.
  void ask_and_end_with(int signal, bool only_if_timed);
  void end_with(int signal);

  launch_order launch_;
  handling handling_;
  std::unique_ptr<job_cgroup> cgroup_;
  scratch_folder scratch_;
  bool is_tidying_ = false;
  std::size_t baseline_;
  job_meter meter_{launch_.options, cgroup_.get(), baseline_};
  time_point started_ = clock::now();
  pid_t root_ = 0;
  pid_t group_ = 0;
  /// Null for a worker that was forked.
  std::unique_ptr<direct_start> direct_;

  std::size_t loading_allowance_;
  unique_fd loading_;
  std::optional<failure> refusal_;

  /// Kept only for a function's worker, which records its crash there.
  unique_fd channel_;
  std::unique_ptr<inquiry> inquiry_;
  int signal_after_inquiry_ = 0;
  time_point consider_release_at_ = never;
  /// The worker finished within its limits, which have been lifted for the leak check.
  bool is_released_ = false;

  phase phase_ = phase::running;
  bool stop_ordered_ = false;
  bool idle_ = false;
  std::optional<time_point> paused_at_;
  time_point kill_at_ = never;
  time_point sample_at_ = never;
  time_point check_paging_at_ = never;
  std::size_t tree_size_ = 1;
  exceeded_limit exceeded_ = exceeded_limit::none;

  std::optional<int> status_;
  time_point ended_{};
  /// Its root ended by itself, so that whatever else has to be killed is a leftover.
  bool ended_by_itself_ = false;
  std::map<pid_t, kinship> orphans_;
  std::optional<kinship> next_orphans_;
  /// Its processes when they were last listed.
  std::set<pid_t> seen_;
  std::optional<linger_clock> linger_;
  activity_watch activity_;
  std::set<pid_t> leftovers_killed_;
};

}  // namespace bulkhead::internal
