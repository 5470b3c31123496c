#include "libcore/spawner/job_table.hpp"

#include <algorithm>

namespace bulkhead::internal {

std::list<job>& job_table::wake_all() {
  while (!resting_.empty()) wake(resting_.begin());
  return awake_;
}

void job_table::wake_due(time_point now) {
  while (!agenda_.empty() && agenda_.begin()->first <= now) with_id(agenda_.begin()->second);
}

void job_table::let_rest() {
  for (auto next = awake_.begin(); next != awake_.end();) {
    const auto one = next++;
    if (one->root_reaped() || !one->orphans().empty() || one->load_report_pipe() >= 0) continue;
    by_id_.emplace(one->id(), one);
    by_root_.emplace(one->root(), one);
    if (one->oom_alarm() >= 0) by_oom_alarm_.emplace(one->oom_alarm(), one);
    agenda_.emplace(one->next_attention(), one->id());
    resting_load_.jobs += one->load().jobs;
    resting_load_.processes += one->load().processes;
    resting_.splice(resting_.end(), awake_, one);
  }
}

job& job_table::wake(place one) {
  by_id_.erase(one->id());
  by_root_.erase(one->root());
  by_oom_alarm_.erase(one->oom_alarm());
  agenda_.erase({one->next_attention(), one->id()});
  resting_load_.jobs -= one->load().jobs;
  resting_load_.processes -= one->load().processes;
  awake_.splice(awake_.end(), resting_, one);
  return *one;
}

template <class Key>
job* job_table::find(const std::unordered_map<Key, place>& index, Key key, auto matches) {
  if (const auto resting = index.find(key); resting != index.end()) return &wake(resting->second);
  const auto found = std::ranges::find_if(awake_, matches);
  return found == awake_.end() ? nullptr : &*found;
}

job* job_table::with_id(job_id id) {
  return find(by_id_, id, [&](const job& one) { return one.id() == id; });
}

job* job_table::with_root(pid_t root) {
  return find(by_root_, root,
              [&](const job& one) { return one.root() == root && !one.root_reaped(); });
}

job* job_table::with_oom_alarm(int descriptor) {
  return find(by_oom_alarm_, descriptor,
              [&](const job& one) { return one.oom_alarm() == descriptor; });
}

time_point job_table::next_attention() const {
  auto next = agenda_.empty() ? never : agenda_.begin()->first;
  for (const auto& one : awake_) next = std::min(next, one.next_attention());
  return next;
}

sampling_load job_table::load() const {
  auto all = resting_load_;
  for (const auto& one : awake_) {
    all.jobs += one.load().jobs;
    all.processes += one.load().processes;
  }
  return all;
}

}  // namespace bulkhead::internal
