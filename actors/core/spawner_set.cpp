#include "actors/core/spawner_set.hpp"

namespace bulkhead::internal {

result<std::shared_ptr<spawner_client>> spawner_set::current(
    const process_environment& environment) {
  std::shared_ptr<spawner_client> replaced;  // Closed, if this is its last owner, after the unlock.
  const scoped_lock lock{mutex_};
  if (is_sealed_) return runtime_gone();
  if (current_ && current_->serves(environment)) return current_;
  replaced = std::move(current_);
  try {
    const auto made = std::make_shared<spawner_client>(setup_, environment);
    made->listen();
    current_ = made;
  } catch (const std::exception& error) {
    return failure{failure_kind::start_failed, explain(error)};
  }
  current_->set_paused(pause_ != nullptr);
  std::erase_if(all_, [](const auto& one) { return one.expired(); });
  all_.push_back(current_);
  return current_;
}

std::vector<std::shared_ptr<spawner_client>> spawner_set::alive() const {
  std::vector<std::shared_ptr<spawner_client>> spawners;
  for (const auto& one : all_) spawners.push_back(one.lock());
  std::erase(spawners, nullptr);
  return spawners;
}

void spawner_set::set_paused(bool paused) {
  const scoped_lock lock{mutex_};
  pause_ = paused ? setup_.stalls.begin() : nullptr;
  for (const auto& spawner : alive()) spawner->set_paused(paused);
}

bool spawner_set::is_paused() const {
  const scoped_lock lock{mutex_};
  return pause_ != nullptr;
}

void spawner_set::cut_graces_short() {
  const scoped_lock lock{mutex_};
  for (const auto& spawner : alive()) spawner->cut_graces_short();
}

std::vector<std::shared_ptr<spawner_client>> spawner_set::seal() {
  const scoped_lock lock{mutex_};
  is_sealed_ = true;
  auto spawners = alive();
  all_.clear();
  return spawners;
}

}  // namespace bulkhead::internal
