#pragma once

#include <optional>
#include <vector>

#include "actors/core/runtime_core.hpp"
#include "actors/run/plan.hpp"

namespace bulkhead::internal {

/// How one run comes by slots: those of its own ended workers, free ones, or its turn in the queue.
class slot_claim {
 public:
  slot_claim(runtime_core& core, const run_plan& plan, bool is_for_lease = false);

  /// A slot for a worker with this cap, beside `running` others of the run; or null.
  slot take(std::size_t cap, std::size_t running);
  /// For a run that has no worker, after `take` has failed. Returns why it must do without, or
  /// arranges for `wake` to be called.
  std::optional<failure> wait(std::size_t cap, const waker& wake);
  /// Under a budget a run lets go of its slots between workers, and queues for them again.
  bool takes_turns() const { return core_.options().memory_budget && !is_nested_; }
  /// Whether the run has ever had a slot.
  bool has_begun() const { return has_begun_; }

  /// Keeps a slot that was not needed after all, for the next `take`.
  void put_back(slot unused) { spares_.push_back(std::move(unused)); }
  /// Keeps an ended worker's slot likewise, unless other work has a better claim to it.
  void recycle(slot freed, std::size_t running);
  void release_unused(bool has_more_to_do, bool has_items, std::size_t running);

 private:
  struct slot_wait {
    std::size_t cap;
    time_point gives_up_at;
    reactor::timer timer;
    slot_pool::queue_place position;
    /// Declared last and so destroyed first, so that leaving the queue wakes nobody.
    pending_answer<slot> answer;
  };

  slot find(std::size_t cap, std::size_t running);
  bool is_owed_a_turn(std::size_t cap) const;
  failure refusal(std::size_t cap) const;

  runtime_core& core_;
  const bool is_nested_;
  const bool is_for_lease_;
  const duration queue_wait_;
  /// The lowest slot that workers after the first may take.
  const std::size_t first_extra_slot_;
  bool has_begun_ = false;
  /// Slots of ended workers. They go to the next item, so that no other run takes them in between.
  std::vector<slot> spares_;
  std::optional<slot_wait> waiting_;
};

}  // namespace bulkhead::internal
