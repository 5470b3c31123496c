#pragma once

#include <set>

#include "actors/placement/absent_nodes.hpp"
#include "actors/placement/machine_history.hpp"
#include "actors/run/local_source.hpp"
#include "actors/run/node_executor.hpp"

namespace bulkhead::internal {

/// Gets a runner its executors, here and on the runtime's nodes, including nodes that are added
/// while it runs. actors/placement/ decides which machine gets which item.
class executor_source {
 public:
  /// Executors belong to `runner`, and `wake` makes it take a step. `plan` must outlive this.
  executor_source(const std::shared_ptr<runtime_core>& core, const run_plan& plan, any_actor runner,
                  const waker& wake);

  /// Before each step: catches up with changes to the nodes.
  void refresh() {
    if (watching_ && absent_.is_outdated()) update_machines();
  }
  /// How many items can run at once, here and on the nodes.
  std::size_t width() const;
  /// The position in `queue`, which is not empty, of the next item for `one`; or nothing if all
  /// the items are better off elsewhere. Null stands for a new executor on this machine.
  /// `at_once`: the item is for an idle worker, and not for a node's reserve.
  std::optional<std::size_t> item_for(const executor* one, const item_queue& queue, bool at_once);
  /// Learns from the failed attempts in `heard`, and from its events from `first` on.
  void review(event_batch& heard, std::size_t first);
  /// A new executor that has taken at least one item of `queue`, under `cap`; or null, for now.
  /// If that item or the whole run has failed instead, `heard` says so. A preforked executor
  /// takes no item yet, and has room for one when another executor has been closed.
  std::unique_ptr<executor> open(item_queue& queue, std::size_t cap, event_batch& heard);
  /// Takes back an executor that is over.
  void close(std::unique_ptr<executor> ended);
  /// After each step: lets go of what no executor uses, except what the run needs to go on.
  void release_unused(bool has_more_to_do, bool has_items) {
    here_.release_unused(has_more_to_do && this_machine_, has_items);
  }

 private:
  bool nodes_are_at_work() const { return nodes_ != nullptr && !parked_; }
  std::unique_ptr<executor> try_open(item_queue& queue, std::size_t cap, event_batch& heard);
  std::unique_ptr<executor> open_here(item_queue& queue, std::size_t cap, event_batch& heard);
  void wait_or_give_up(const item_queue& queue, event_batch& heard);
  /// Returns whether another node is worth waiting for.
  bool update_machines();
  std::vector<machine> machines(bool counts_reserve, bool with_local) const;
  std::size_t largest_cap_among(const std::vector<machine>& all) const;
  work_needs needs_of_item(const queued_item& item) const;
  void learn(const outcome<std::string>& attempt);
  /// Says where the item should go if it runs again.
  void prepare_rerun(failed_attempt& failed);

  runtime_core& core_;
  const run_plan& plan_;
  const waker wake_;
  /// No cap grows beyond this on any machine; 0 if the run's caps do not grow.
  const std::size_t cap_limit_ = std::min(plan_.asked_memory_up_to.value_or(0), own_limits.bytes);
  /// The nodes that the run may use at present: its favoured node, or else those of its options.
  std::vector<std::string> on_;
  bool is_favouring_ = !plan_.favoured_node.empty();
  /// Null for a run that must stay on this machine.
  std::shared_ptr<void> watching_;
  absent_nodes absent_{core_, cap_limit_};
  machine_history history_;

  /// Empty while the run may not use this machine.
  std::optional<machine> this_machine_;
  local_source here_;
  std::set<executor*> local_;
  /// Other work has all the room on this machine, so no item should wait to run here.
  bool is_shut_out_here_ = false;

  /// The runner owns it while it is at work. Otherwise `parked_` does.
  node_executor* nodes_ = nullptr;
  std::unique_ptr<node_executor> parked_;
  /// Since when no node has worked for the run.
  time_point since_ = clock::now();
};

}  // namespace bulkhead::internal
