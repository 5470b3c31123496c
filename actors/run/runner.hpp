#pragma once

#include <deque>
#include <list>
#include <memory>
#include <stop_token>

#include "actors/run/lane.hpp"
#include "actors/run/width.hpp"

namespace bulkhead::internal {

struct run_plan {
  std::shared_ptr<const worker_spec> spec;
  run_terms terms;
  std::stop_token stop;
  duration queue_wait{};
  bool fail_fast = false;
  /// The lowest slot that workers after the first may take.
  std::size_t first_extra_slot = 0;
  any_actor owner;
  /// Nothing that the caller does with a value can change the run.
  bool only_collects = false;
};

/// The actor behind one call. It gives items to workers as slots allow, ends them all on a failure,
/// a stop or the deadline, and reports once every one of them is gone.
class runner final : public actor_state {
 public:
  runner(std::shared_ptr<engine> host, run_plan plan, std::shared_ptr<run_exchange> exchange);
  ~runner() override;

  /// Has the runner take a step soon.
  static void wake(const actor_of<runner>& who, run_exchange& exchange);

  void on_start() override;
  void on_wake();
  void on_cancel(failure reason);
  void on_slot(slot granted);
  void on_queue_timeout();
  void on_exit(const caf::error& reason) override;
  void on_down(actor_id worker, const caf::error& reason) override;

 private:
  void step();
  void take_input();
  bool may_go_on();
  void pump_lanes();
  void assign_items();
  bool has_room_for_a_lane();
  bool open_lane();
  slot find_slot();
  void lack_slot();
  failure no_slot() const;
  void release_spares();
  void end_with(failure reason);
  void publish(bool finished);

  std::shared_ptr<engine> host_;
  run_plan plan_;
  std::shared_ptr<run_exchange> exchange_;
  waker wake_self_;

  std::deque<queued_item> queue_;
  bool input_closed_ = false;
  std::list<lane> lanes_;
  run_width width_{plan_.terms.concurrency};
  /// The most lanes that there have been descriptors for.
  std::size_t proven_width_ = 1;
  /// Since items were last assigned.
  bool lost_a_lane_ = false;
  /// Slots of ended workers. They go to the next item, so that no other run takes them in between.
  std::vector<slot> spares_;
  std::shared_ptr<connection> spare_connection_;
  slot_pool::ticket ticket_;
  reactor::timer queue_timer_;
  reactor::timer deadline_timer_;
  harvest heard_;
  /// The part of `heard_.unread` that the exchange had when last looked at.
  std::size_t unread_seen_ = 0;
  /// Why the run is being cut short.
  std::optional<failure> ending_;
  bool caller_left_asleep_ = false;
  bool finished_ = false;
};

}  // namespace bulkhead::internal
