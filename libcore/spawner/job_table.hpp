#pragma once

#include <list>
#include <set>
#include <unordered_map>

#include "libcore/spawner/job.hpp"

namespace bulkhead::internal {

/// The spawner's jobs. A job that needs no attention rests in an index, where it costs nothing.
/// Looking it up wakes it, and so does its timer. Only jobs that are awake may be changed.
class job_table {
 public:
  /// A job stays awake while it loads the program, has lost its root or has orphans.
  std::list<job>& awake() { return awake_; }
  std::list<job>& wake_all();
  void wake_due(time_point now);
  /// Puts every other job to rest.
  void let_rest();

  // Null if there is none.
  job* with_id(job_id id);
  /// Finds a job only while its root has not been reaped.
  job* with_root(pid_t root);
  job* with_oom_alarm(int descriptor);

  bool has_resting() const { return !resting_.empty(); }
  bool is_resting_root(pid_t root) const { return by_root_.contains(root); }
  /// Of all jobs.
  time_point next_attention() const;
  sampling_load load() const;

 private:
  using place = std::list<job>::iterator;

  template <class Key>
  job* find(const std::unordered_map<Key, place>& index, Key key, auto matches);
  job& wake(place one);

  std::list<job> awake_;
  std::list<job> resting_;
  // Of the resting ones.
  std::unordered_map<job_id, place> by_id_;
  std::unordered_map<pid_t, place> by_root_;
  std::unordered_map<int, place> by_oom_alarm_;
  std::set<std::pair<time_point, job_id>> agenda_;
  sampling_load resting_load_;
};

}  // namespace bulkhead::internal
