#pragma once

#include <optional>
#include <vector>

#include "actors/run/local_executor.hpp"
#include "actors/run/plan.hpp"
#include "actors/run/width.hpp"

namespace bulkhead::internal {

/// Gives a run workers on this machine, as far as its concurrency, the slots and descriptors allow.
class local_placement final : public placement {
 public:
  local_placement(std::shared_ptr<engine> host, const run_plan& plan);

  void attach(any_actor runner, waker wake) override;
  std::unique_ptr<executor> open(item_queue& queue, event_batch& heard) override;
  void close(std::unique_ptr<executor> ended) override;
  void release_unused(bool has_more_to_do) override;

 private:
  /// A place in the queue for slots.
  struct slot_wait {
    slot_pool::ticket ticket;
    time_point until;
    reactor::timer timer;
    /// Last, so that it goes first and giving up the place wakes nobody.
    future<slot> answer;
  };

  bool has_room();
  slot find_slot();
  /// False if the run must do without.
  bool wait_for_slot();
  failure no_slot() const;
  std::unique_ptr<executor> start(item_queue& queue, slot& held);

  const std::shared_ptr<engine> host_;
  const std::shared_ptr<const worker_spec> spec_;
  /// The lowest slot that workers after the first may take.
  const std::size_t first_extra_slot_;
  any_actor runner_;
  waker wake_;

  std::size_t open_ = 0;
  /// The only one that is open, if it has had no company yet.
  local_executor* alone_ = nullptr;
  run_width width_;
  /// The most workers that there have been descriptors for.
  std::size_t proven_width_ = 1;
  /// Slots of ended workers. They go to the next item, so that no other run takes them in between.
  std::vector<slot> spares_;
  std::shared_ptr<connection> spare_connection_;
  std::optional<slot_wait> waiting_;
};

}  // namespace bulkhead::internal
