#pragma once

#include "actors/placement/decision.hpp"
#include "actors/run/remote_run.hpp"
#include "libcore/base/mutex.hpp"

namespace bulkhead::internal {

/// All of a run's nodes, as one executor. The cost of an item does not grow with the number of
/// nodes, because it keeps lists of the nodes that want items and of those that have news.
class node_executor final : public executor {
 public:
  node_executor(runtime_core& core, const run_plan& plan, waker wake);

  /// Adds the nodes that are new to it, and drops those that take no more work.
  void update(std::span<const machine> usable);
  std::size_t width() const { return width_; }
  /// Puts it back to work after it was over.
  void revive() { is_retired_ = false; }
  /// Why a node that is there cannot do this run, if there is such a node.
  std::optional<failure> any_refusal() const;
  /// The nodes that work for the run, the next in turn first. Room in a node's reserve counts as
  /// room only with `counts_reserve`.
  std::vector<machine> machines(bool counts_reserve) const;
  /// The next item goes to this node; or with null, to the next in turn.
  void direct_next_item(const node_link* to) {
    next_share_ = to != nullptr ? shares_.at(to).get() : nullptr;
  }

  const any_actor& actor() const override { return no_actor_; }
  std::size_t depth() const override { return depth_; }
  bool is_idle() const override { return held_ == 0; }
  bool has_idle_worker() const override { return !with_idle_worker_.empty(); }
  bool has_room(std::size_t /*cap*/) const override {
    return !is_retired_ && !(with_idle_worker_.empty() && with_room_.empty());
  }
  bool should_give_way() override { return false; }
  void assign(queued_item&& item) override;
  void retire() override;
  void stop(const failure& reason, bool gently) override;
  bool needs_pump() const override { return !due_.empty() || news_->is_any; }
  void pump(event_batch& heard, item_queue& queue, bool urgent) override;
  bool is_over() const override { return is_retired_ && open_ == 0 && held_ == 0; }

 private:
  struct share;
  using share_list = std::list<share*>;

  /// One node's part of the run.
  struct share {
    remote_run run;
    machine where;
    /// What it has added to the totals.
    std::size_t held = 0;
    std::size_t width = 0;
    std::size_t depth = 0;
    bool is_open = false;
    /// The list that it is on, if any, and its place there.
    share_list* list = nullptr;
    share_list::iterator place{};
    bool is_due = false;
    time_point may_ask_again_at = never;
    reactor::timer asking_again{};
  };

  /// Written by the nodes' threads.
  struct news {
    guarded<std::vector<const node_link*>> from;
    std::atomic<bool> is_any = false;
  };

  waker waker_for(const node_link* agent) const;
  void make_due(share& one);
  /// Brings the totals and the lists up to date with it, and sends it to the back of its list.
  void recount(share& one);
  void note_refusal(share& one);

  runtime_core& core_;
  const run_plan& plan_;
  const waker wake_;
  const any_actor no_actor_;
  const std::shared_ptr<news> news_ = std::make_shared<news>();

  /// A share keeps its node's link alive, so the address in its key cannot be reused.
  std::unordered_map<const node_link*, std::unique_ptr<share>> shares_;
  /// The nodes that have an idle worker, and the busy nodes that have room in their reserve.
  share_list with_idle_worker_;
  share_list with_room_;
  std::vector<share*> due_;
  share* next_share_ = nullptr;
  std::size_t held_ = 0;
  std::size_t width_ = 0;
  std::size_t depth_ = 0;
  std::size_t open_ = 0;
  bool is_retired_ = false;
};

}  // namespace bulkhead::internal
