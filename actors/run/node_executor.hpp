#pragma once

#include <map>

#include "actors/run/node_choice.hpp"
#include "actors/run/remote_run.hpp"
#include "libcore/base/mutex.hpp"

namespace bulkhead::internal {

/// All of a run's other machines, as one executor. What it does for an item does not depend on
/// their number: it keeps lists of those that want items, and of those that have news.
class node_executor final : public executor {
 public:
  node_executor(runtime_core& core, const run_plan& plan, waker wake);

  /// Takes up those that it does not know, and lets go of those that are gone.
  void update(const node_view& view);
  /// Puts it back to work after it was over.
  void revive() { is_retired_ = false; }
  /// Why a node that is there cannot do this run, if there is such a node.
  std::optional<failure> any_refusal() const;
  /// The nodes that work for the run, the next in turn first. Room in a node's reserve counts as
  /// room only with `counts_reserve`.
  std::vector<candidate> candidates(bool counts_reserve) const;
  /// The next item goes to this one of them; or with null, to the next in turn.
  void direct_next_item(const candidate* to) {
    next_share_ = to != nullptr ? shares_.at(to->number).get() : nullptr;
  }

  const any_actor& actor() const override { return no_actor_; }
  std::size_t depth() const override { return depth_; }
  std::size_t remote_width() const override { return width_; }
  bool is_idle() const override { return held_ == 0; }
  bool has_idle_worker() const override { return !hungry_.empty(); }
  bool has_room(std::size_t /*cap*/) const override {
    return !is_retired_ && !(hungry_.empty() && roomy_.empty());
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

  struct share {
    remote_run run;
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
    internal::mutex mutex;
    std::vector<std::uint64_t> from;
    std::atomic<bool> is_any = false;
  };

  waker waker_for(std::uint64_t number) const;
  void make_due(share& one);
  /// Brings the totals and the lists up to date with it, and sends it to the back of its list.
  void recount(share& one);
  void note_refusal(share& one, const waker& wake);

  runtime_core& core_;
  const run_plan& plan_;
  const waker wake_;
  const any_actor no_actor_;
  const std::shared_ptr<news> news_ = std::make_shared<news>();

  /// By the address of the node's link, which a share keeps from being reused.
  std::unordered_map<std::uint64_t, std::unique_ptr<share>> shares_;
  /// With an idle worker; and without, but with room in reserve.
  share_list hungry_;
  share_list roomy_;
  std::vector<share*> due_;
  share* next_share_ = nullptr;
  std::size_t held_ = 0;
  std::size_t width_ = 0;
  std::size_t depth_ = 0;
  std::size_t open_ = 0;
  bool is_retired_ = false;
};

}  // namespace bulkhead::internal
