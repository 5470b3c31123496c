#pragma once

#include <memory>
#include <vector>

#include "actors/run/executor_source.hpp"
#include "actors/run/reruns.hpp"

namespace bulkhead::internal {

/// The actor behind one call. It gives items to executors that it gets from its source, ends them
/// all on a failure, a stop or the deadline, and reports once every one of them is gone.
class runner final : public actor_state {
 public:
  runner(std::shared_ptr<runtime_core> core, run_plan plan, std::shared_ptr<run_exchange> exchange);
  ~runner() override;

  /// Has the runner take a step soon.
  static void wake(const actor_of<runner>& who, run_exchange& exchange);

  void on_start() override;
  void on_wake();
  void on_cancel(failure reason, bool gently);
  void on_answer(retry_answer answer);
  void on_exit(const caf::error& reason) override;
  void on_down(actor_number worker, const caf::error& reason) override;

 private:
  void step();
  void take_input();
  bool may_go_on();
  void pump_executors();
  void assign_items();
  bool open_executor();
  /// Returns whether `one` took an item.
  bool give_item_to(executor& one, bool at_once);
  void ask_for_items(std::size_t depths);
  void hand_back_stale_items();
  void attend_to_reruns();
  void end_with(failure reason);
  void publish(bool finished);

  std::shared_ptr<runtime_core> core_;
  run_plan plan_;
  std::shared_ptr<run_exchange> exchange_;
  waker wake_self_;

  item_queue queue_;
  bool input_closed_ = false;
  std::optional<executor_source> source_;
  std::vector<std::unique_ptr<executor>> executors_;
  /// Since items were last assigned, an executor has ended, become idle or given items back.
  /// Nothing else may wake the runner to deal with that.
  bool must_assign_again_ = false;
  reruns reruns_{*core_, plan_.options()};
  const bool may_rerun_ = may_run_items_again(plan_.options());
  reactor::timer backoff_timer_;
  reactor::timer deadline_timer_;
  reactor::timer staleness_timer_;
  event_batch pending_events_;
  /// The part of `pending_events_.unread` that the exchange had when last looked at.
  std::size_t unread_seen_ = 0;
  /// Why the run is being cut short.
  std::optional<failure> ending_;
  bool caller_left_asleep_ = false;
  bool finished_ = false;
};

}  // namespace bulkhead::internal
