#include "actors/core/worker_directory.hpp"

#include <set>

namespace bulkhead::internal {

worker_id worker_directory::add(entry worker) {
  const scoped_lock lock{mutex_};
  workers_.emplace(++last_id_, std::move(worker));
  return last_id_;
}

void worker_directory::remove(worker_id id) {
  const scoped_lock lock{mutex_};
  workers_.erase(id);  // The caller shares the control, so that is not destroyed under the lock.
  removed_.notify_all();
}

std::optional<worker_directory::entry> worker_directory::find(worker_id id) const {
  const scoped_lock lock{mutex_};
  const auto found = workers_.find(id);
  return found == workers_.end() ? std::nullopt : std::optional{found->second};
}

std::vector<worker_directory::entry> worker_directory::descendants_of(worker_id id) const {
  const scoped_lock lock{mutex_};
  std::set ancestors{id};
  std::vector<entry> found;
  // A worker's id is higher than its parent's.
  for (auto later = workers_.upper_bound(id); later != workers_.end(); ++later) {
    if (!ancestors.contains(later->second.parent)) continue;
    ancestors.insert(later->first);
    found.push_back(later->second);
  }
  return found;
}

void worker_directory::on_shutdown(worker_id id, shutdown_hook hook) {
  const scoped_lock lock{mutex_};
  if (workers_.contains(id)) workers_.at(id).shut_down = std::move(hook);
}

void worker_directory::shut_down() {
  const auto all = [this] {
    const scoped_lock lock{mutex_};
    return workers_;
  }();
  std::map<worker_id, time_point> leaving;
  for (const auto& [id, worker] : all) {
    const auto patience = worker.shut_down ? worker.shut_down() : std::nullopt;
    if (patience) leaving[id] = later(clock::now(), *patience);
  }
  scoped_lock lock{mutex_};
  for (const auto& one : leaving) {
    lock.wait_until(removed_, one.second,
                    [&]() REQUIRES(mutex_) { return !workers_.contains(one.first); });
  }
}

}  // namespace bulkhead::internal
