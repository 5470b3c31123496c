#include "actors/run/favouring_placement.hpp"

#include "actors/run/spread_placement.hpp"

namespace bulkhead::internal {
namespace {

run_plan only_on(const std::string& name, run_plan plan) {
  auto spec = *plan.spec;
  spec.opened.options.on = {name};
  plan.spec = std::make_shared<const worker_spec>(std::move(spec));
  return plan;
}

class favouring_placement final : public placement {
 public:
  favouring_placement(const std::string& name, const std::shared_ptr<runtime_core>& core,
                      const run_plan& plan)
      : core_{core}, wider_plan_{plan}, current_{placement_for(core, only_on(name, plan))} {}

  void attach(any_actor runner, waker wake) override {
    runner_ = std::move(runner);
    wake_ = std::move(wake);
    current_->attach(runner_, wake_);
  }

  void refresh() override { current_->refresh(); }
  bool works_here() const override { return current_->works_here(); }
  std::optional<std::size_t> item_for(const executor* one, const item_queue& queue,
                                      bool at_once) override {
    return current_->item_for(one, queue, at_once);
  }
  void review(event_batch& heard, std::size_t first) override { current_->review(heard, first); }

  std::unique_ptr<executor> open(item_queue& queue, std::size_t cap, event_batch& heard) override {
    auto opened = current_->open(queue, cap, heard);
    // An executor has to go back to the placement that made it.
    if (!opened && !queue.empty() && wider_plan_ && open_ == 0) {
      heard.permanent_failure.reset();
      current_ = placement_for(core_, *std::exchange(wider_plan_, std::nullopt));
      current_->attach(runner_, wake_);
      current_->refresh();
      opened = current_->open(queue, cap, heard);
    }
    if (opened) ++open_;
    return opened;
  }

  void close(std::unique_ptr<executor> ended) override {
    --open_;
    current_->close(std::move(ended));
  }

  void release_unused(bool has_more_to_do, bool has_items) override {
    current_->release_unused(has_more_to_do, has_items);
  }

 private:
  const std::shared_ptr<runtime_core> core_;
  /// Until it has been resorted to.
  std::optional<run_plan> wider_plan_;
  std::unique_ptr<placement> current_;
  any_actor runner_;
  waker wake_;
  std::size_t open_ = 0;
};

}  // namespace

std::unique_ptr<placement> placement_favouring(const std::string& name,
                                               const std::shared_ptr<runtime_core>& core,
                                               const run_plan& plan) {
  return std::make_unique<favouring_placement>(name, core, plan);
}

}  // namespace bulkhead::internal
