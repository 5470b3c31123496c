#pragma once

#include <deque>
#include <map>
#include <optional>

#include "actors/run/local_executor.hpp"
#include "actors/run/plan.hpp"
#include "actors/run/slot_claim.hpp"
#include "actors/run/width.hpp"

namespace bulkhead::internal {

/// Gives a run workers on this machine, as far as its concurrency, the slots, jobservers and
/// descriptors allow. While fresh items are quick, the next ones' workers are preforked.
class local_source {
 public:
  local_source(std::shared_ptr<runtime_core> core, const run_plan& plan, any_actor runner,
               waker wake);

  /// These three are as in `executor_source`.
  std::unique_ptr<executor> open(item_queue& queue, std::size_t cap, event_batch& heard);
  void close(std::unique_ptr<executor> ended);
  void release_unused(bool has_more_to_do, bool has_items);

  /// While other machines may take them, items do not fail or queue for want of a slot here.
  bool has_rivals = false;

 private:
  bool has_room();
  /// False if a jobserver has no token to spare.
  bool add_tokens(worker_rights& rights);
  std::unique_ptr<executor> start(item_queue& queue, std::size_t cap, worker_rights& rights);
  std::unique_ptr<executor> prefork(std::size_t items_waiting, std::size_t cap);
  std::unique_ptr<local_executor> prepare(std::size_t cap, streams plan);
  void admit_preforked();
  const std::shared_ptr<const worker_spec>& spec_with(std::size_t cap);
  void fail_first(item_queue& queue, failure why, event_batch& heard) const;
  void attend_to_jobservers(bool has_items);

  const std::shared_ptr<runtime_core> core_;
  const run_plan& plan_;
  /// A copy of the spec for each larger cap that an item has needed.
  std::map<std::size_t, std::shared_ptr<const worker_spec>> grown_specs_;
  const any_actor runner_;
  const waker wake_;

  /// The executors at work, which leaves out the preforked ones.
  std::size_t open_ = 0;
  bool items_are_quick_ = false;
  std::deque<local_executor*> preforked_;
  /// The only open executor, if no other has been open beside it yet.
  local_executor* alone_ = nullptr;
  run_width width_;
  /// The most workers that there have been descriptors for.
  std::size_t proven_width_ = 1;
  slot_claim slots_;
  std::shared_ptr<worker_channel> spare_channel_;
  std::optional<jobserver> offered_;
  bool lacks_token_ = false;
  time_point next_look_{};
  reactor::timer token_timer_;
};

}  // namespace bulkhead::internal
