#include "actors/run/spread_placement.hpp"

#include <set>

#include "actors/run/local_placement.hpp"
#include "actors/run/node_executor.hpp"

namespace bulkhead::internal {
namespace {

class spread_placement final : public placement {
 public:
  spread_placement(const std::shared_ptr<engine>& host, const run_plan& plan)
      : host_{host}, plan_{plan}, here_{host, plan} {}

  void attach(any_actor runner, waker wake) override {
    watching_ = host_->nodes().watch(wake);
    here_.attach(std::move(runner), wake);
    wake_ = std::move(wake);
  }

  void refresh() override {
    if (host_->nodes().version() != version_) look();
  }

  bool works_here() const override { return has_local_; }

  std::unique_ptr<executor> open(item_queue& queue, std::size_t cap, event_batch& heard) override {
    if (parked_) {
      parked_->revive();
      if (parked_->needs_pump()) parked_->pump(heard, queue, false);
      if (parked_->has_idle_worker()) {
        while (!queue.empty() && parked_->has_idle_worker()) {
          parked_->assign(std::move(queue.front()));
          queue.pop_front();
        }
        return std::move(parked_);
      }
    }
    const bool nodes_are_at_work = elsewhere_ != nullptr && !parked_;
    if (has_local_) {
      here_.has_rivals = nodes_are_at_work;
      auto opened = here_.open(queue, cap, heard);
      if (opened) local_.insert(opened.get());
      return opened;
    }
    if (!nodes_are_at_work && local_.empty()) wait_or_give_up(heard);
    return nullptr;
  }

  void close(std::unique_ptr<executor> ended) override {
    if (local_.erase(ended.get()) > 0) return here_.close(std::move(ended));
    parked_.reset(static_cast<node_executor*>(ended.release()));
    since_ = clock::now();
  }

  void release_unused(bool has_more_to_do, bool has_items) override {
    here_.release_unused(has_more_to_do && has_local_, has_items);
  }

 private:
  /// Returns whether another node is worth waiting for.
  bool look() {
    version_ = host_->nodes().version();
    const auto view = host_->nodes().look(plan_.options().on, since_);
    if (std::exchange(has_local_, view.has_local) && !has_local_) {
      for (auto* one : local_) static_cast<local_executor*>(one)->call_to_give_way()();
    }
    if (elsewhere_ == nullptr && !view.usable.empty()) {
      parked_ = std::make_unique<node_executor>(*host_, plan_, wake_);
      elsewhere_ = parked_.get();
    }
    if (elsewhere_ != nullptr) elsewhere_->update(view);
    return view.is_pending;
  }

  void wait_or_give_up(event_batch& heard) {
    const bool is_pending = look();
    if (has_local_ || (parked_ && parked_->has_idle_worker())) return wake_();
    if (is_pending) return;
    if (parked_) heard.hopeless = parked_->any_refusal();
    if (!heard.hopeless) heard.hopeless = host_->nodes().why_none(plan_.options().on);
  }

  const std::shared_ptr<engine> host_;
  const run_plan plan_;
  local_placement here_;
  std::set<executor*> local_;
  waker wake_;

  std::shared_ptr<void> watching_;
  std::uint64_t version_ = 0;
  bool has_local_ = false;
  /// Since when no node has worked for it.
  time_point since_ = clock::now();
  /// It is the runner's while it is at work, and otherwise parked here.
  node_executor* elsewhere_ = nullptr;
  std::unique_ptr<node_executor> parked_;
};

}  // namespace

std::unique_ptr<placement> placement_for(const std::shared_ptr<engine>& host,
                                         const run_plan& plan) {
  if (plan.has_parent || plan.hands_back_after || plan.spec->in_process()) {
    return std::make_unique<local_placement>(host, plan);
  }
  return std::make_unique<spread_placement>(host, plan);
}

}  // namespace bulkhead::internal
