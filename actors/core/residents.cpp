#include "actors/core/residents.hpp"

#include <algorithm>
#include <thread>

namespace bulkhead::internal {

void resident_list::add(std::weak_ptr<resident> worker) {
  const scoped_lock lock{mutex_};
  if (workers_.size() >= 2 * pruned_at_) {
    std::erase_if(workers_, [](const auto& one) { return one.expired(); });
    pruned_at_ = workers_.size();
  }
  workers_.push_back(std::move(worker));
}

void resident_list::wind_up() {
  scoped_lock lock{mutex_};
  const auto all = std::exchange(workers_, {});
  lock.unlock();

  std::vector<std::pair<std::shared_ptr<resident>, time_point>> leaving;
  for (const auto& weak : all) {
    auto worker = weak.lock();
    if (const auto patience = worker ? worker->wind_up() : std::nullopt) {
      leaving.emplace_back(std::move(worker), later(clock::now(), *patience));
    }
  }
  constexpr duration longest_pause = std::chrono::milliseconds{10};
  duration pause = std::chrono::microseconds{100};
  for (const auto& [worker, deadline] : leaving) {
    while (!worker->is_gone() && clock::now() < deadline) {
      std::this_thread::sleep_for(pause);
      pause = std::min(pause + pause / 4, longest_pause);
    }
  }
}

}  // namespace bulkhead::internal
