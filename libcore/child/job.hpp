#pragma once

#include <memory>
#include <vector>

#include "libcore/child/birth.hpp"
#include "libcore/child/sampling_period.hpp"
#include "libcore/os/cpu_meter.hpp"

namespace bulkhead::internal {

/// One worker's process tree, as the spawner sees it from the fork to the last reap.
class job {
 public:
  /// Forks the worker.
  job(const launch_order& launch, const std::vector<unique_fd>& files,
      std::unique_ptr<job_cgroup> cgroup, const heritage& inherited);

  job_id id() const { return launch_.id; }
  /// Also the number of its session. Not to be signalled once `root_reaped`.
  pid_t root() const { return root_; }
  bool root_reaped() const { return status_.has_value(); }
  bool is_sampled() const;
  /// Its part of what the spawner has to sample often.
  sampling_load load() const;
  int oom_alarm() const { return cgroup_ ? cgroup_->oom_alarm() : -1; }

  void stop(duration grace);
  /// The time in between is not part of its wall time.
  void pause();
  void resume();
  void set_idle(bool idle);
  void on_oom_alarm();

  /// When `attend` next has something to do.
  time_point next_attention() const { return std::min(kill_at_, sample_at_); }
  /// Takes a sample or ends the grace period, whichever is due.
  void attend(time_point now, sampling_load all);

  /// Its tree was asked to stop and still has time to.
  bool in_grace() const { return kill_at_ != never; }
  /// Whether an orphan that the spawner has adopted is known to come from this tree.
  bool claims(pid_t orphan, pid_t session) const;

  void reap_root();
  void account_for(const rusage& orphan) { totals_.add(orphan); }

  /// Once the whole tree is gone.
  exit_report conclude();
  /// After that: its cgroup, if another worker can use it.
  std::unique_ptr<job_cgroup> recycle_cgroup();

 private:
  void signal_all(int signal) const;
  void sample(const std::vector<tree_member>& tree);
  void kill_for(breach reason);
  void kill_now();
  breach breach_at_exit() const;
  duration cpu_time() const;
  std::size_t peak_bytes() const;

  launch_order launch_;
  std::unique_ptr<job_cgroup> cgroup_;
  std::size_t baseline_;
  time_point started_ = clock::now();
  pid_t root_;

  bool stop_ordered_ = false;
  bool idle_ = false;
  std::optional<time_point> paused_at_;
  time_point kill_at_ = never;
  time_point sample_at_ = never;
  std::size_t tree_size_ = 1;
  std::vector<pid_t> asked_to_stop_;

  breach breached_ = breach::none;
  memory_sample highest_{};
  process_totals totals_{};
  cpu_meter cpu_;
  std::optional<int> status_;
  time_point ended_{};
};

}  // namespace bulkhead::internal
