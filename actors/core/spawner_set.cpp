#include "actors/core/spawner_set.hpp"

namespace bulkhead::internal {

result<std::shared_ptr<spawner_link>> spawner_set::current(const process_environment& environment) {
  std::shared_ptr<spawner_link> replaced;  // Closed, if this is its last owner, after the unlock.
  const scoped_lock lock{mutex_};
  if (is_sealed_) return runtime_gone();
  if (current_ && current_->serves(environment)) return current_;
  replaced = std::move(current_);
  try {
    current_ = start_(environment);
  } catch (const std::exception& error) {
    return failure{failure_kind::start_failed, explain(error)};
  }
  current_->set_paused(pause_ != nullptr);
  std::erase_if(all_, [](const auto& one) { return one.expired(); });
  all_.push_back(current_);
  return current_;
}

std::vector<std::shared_ptr<spawner_link>> spawner_set::alive() const {
  std::vector<std::shared_ptr<spawner_link>> links;
  for (const auto& one : all_) links.push_back(one.lock());
  std::erase(links, nullptr);
  return links;
}

void spawner_set::set_paused(bool paused) {
  const scoped_lock lock{mutex_};
  pause_ = paused ? stalls_.begin() : nullptr;
  for (const auto& link : alive()) link->set_paused(paused);
}

bool spawner_set::is_paused() const {
  const scoped_lock lock{mutex_};
  return pause_ != nullptr;
}

void spawner_set::cut_graces_short() {
  const scoped_lock lock{mutex_};
  for (const auto& link : alive()) link->cut_graces_short();
}

std::vector<std::shared_ptr<spawner_link>> spawner_set::seal() {
  const scoped_lock lock{mutex_};
  is_sealed_ = true;
  auto links = alive();
  all_.clear();
  return links;
}

}  // namespace bulkhead::internal
