#include "actors/run/spread_placement.hpp"

#include <set>

#include "actors/run/absent_nodes.hpp"
#include "actors/run/local_placement.hpp"
#include "actors/run/node_executor.hpp"

namespace bulkhead::internal {
namespace {

/// How far into the queue a machine looks for an item that suits it.
constexpr std::size_t most_passed_over = 1024;

item_needs needs_of(const queued_item& item) { return {item.least_cap, item.failed_on}; }

std::size_t largest_cap_of(const std::vector<candidate>& all) {
  return all.empty() ? 0 : std::ranges::max(all, {}, &candidate::largest_cap).largest_cap;
}

/// The verdict is not the item's own, since it has yet to be tried where it may fit.
void blame_absence(failure& error, std::size_t cap, node_name absent, bool is_known_to_be_larger) {
  error.kind = failure_kind::node_lost;
  error.message =
      "it needs more than " + format_size(cap) + ", and the node '" + absent.str() +
      (is_known_to_be_larger ? "', which has" : "', which may have") +
      " more memory, is away; run it again when that node is back, or leave the node out";
  error.detail = {{"absent_node", absent.str()}};
}

class spread_placement final : public placement {
 public:
  spread_placement(const std::shared_ptr<runtime_core>& core, const run_plan& plan)
      : core_{core}, plan_{plan}, here_{core, plan}, absent_{*core, plan_} {}

  void attach(any_actor runner, waker wake) override {
    watching_ = core_->nodes().watch(wake);
    here_.attach(std::move(runner), wake);
    wake_ = std::move(wake);
  }

  void refresh() override {
    if (core_->nodes().version() != version_) look();
  }

  bool works_here() const override { return has_local_; }

  std::optional<std::size_t> item_for(const executor* one, const item_queue& queue,
                                      bool at_once) override {
    if (elsewhere_ == nullptr) return 0;
    elsewhere_->direct_next_item(nullptr);
    if (needs_of(queue.front()) == item_needs{} && !choice_.has_doubts()) return 0;
    const bool is_for_nodes = one == elsewhere_;
    auto all = candidates(!at_once, has_local_ && !(is_for_nodes && is_shut_out_here_));
    for (auto& machine : all) {
      machine.has_room = machine.name.empty() ? !is_for_nodes : is_for_nodes && machine.has_room;
    }
    if (std::ranges::none_of(all, &candidate::has_room)) return std::nullopt;
    const auto now = clock::now();
    const auto largest = largest_cap_of(all);
    for (std::size_t at = 0; at < std::min(queue.size(), most_passed_over); ++at) {
      if (at > 0 && needs_of(queue[at]) == needs_of(queue[at - 1])) continue;
      if (queue[at].least_cap > largest && largest_awaited(largest) > largest) continue;
      const auto* chosen = choice_.choose(all, needs_of(queue[at]), now);
      if (chosen == nullptr) continue;
      if (is_for_nodes) elsewhere_->direct_next_item(chosen);
      return at;
    }
    return std::nullopt;
  }

  void review(event_batch& heard, std::size_t first) override {
    if (elsewhere_ == nullptr) return;
    for (auto at = first; at < heard.events.size(); ++at) {
      if (const auto* done = std::get_if<settled_item>(&heard.events[at])) learn(done->settlement);
    }
    for (auto& failed : heard.failed_attempts) {
      learn(failed.settlement);
      prepare_rerun(failed);
    }
    for (const auto& [name, failures] : choice_.rest_failing_machines(clock::now())) {
      core_->nodes().complain(name, "it failed " + std::to_string(failures) +
                                        " in a row while others succeeded, so it is rested and "
                                        "only tried now and then; see that it has the files and "
                                        "programs that the work needs");
    }
  }

  std::unique_ptr<executor> open(item_queue& queue, std::size_t cap, event_batch& heard) override {
    if (parked_) {
      parked_->revive();
      if (parked_->needs_pump()) parked_->pump(heard, queue, false);
      while (!queue.empty() && parked_->has_idle_worker()) {
        const auto at = item_for(elsewhere_, queue, true);
        if (!at) break;
        parked_->assign(take_item(queue, *at));
      }
      if (!parked_->is_idle()) return std::move(parked_);
    }
    const bool nodes_are_at_work = elsewhere_ != nullptr && !parked_;
    if (has_local_) {
      here_.has_rivals = nodes_are_at_work || (parked_ && parked_->has_idle_worker());
      return open_here(queue, cap, heard);
    }
    if (!nodes_are_at_work && local_.empty()) wait_or_give_up(queue, heard);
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
  std::unique_ptr<executor> open_here(item_queue& queue, std::size_t cap, event_batch& heard) {
    const auto at = item_for(nullptr, queue, true);
    if (!at) return nullptr;
    const auto waiting = queue.size();
    if (*at > 0) queue.push_front(take_item(queue, *at));
    auto opened = here_.open(queue, cap, heard);
    if (opened) local_.insert(opened.get());
    const bool is_shut_out = local_.empty() && queue.size() == waiting;
    if (!std::exchange(is_shut_out_here_, is_shut_out) && is_shut_out && elsewhere_ != nullptr)
      wake_();
    if (*at > 0 && queue.size() == waiting) {
      const auto behind = queue.begin() + 1;
      std::rotate(queue.begin(), behind, behind + static_cast<std::ptrdiff_t>(*at));
    }
    return opened;
  }

  std::vector<candidate> candidates(bool counts_reserve, bool with_local) const {
    auto all = elsewhere_->candidates(counts_reserve);
    std::ranges::copy(absent_.on_first_dial(), std::back_inserter(all));
    if (with_local) all.push_back({{}, plan_.options().memory_up_to.value_or(0), local_.empty()});
    return all;
  }

  void learn(const outcome<std::string>& attempt) {
    const auto where = attempt.usage.node;
    if (attempt) {
      if (choice_.note_success(where)) core_->nodes().complain(where, {});
      return;
    }
    // Each of these has its own remedy, and says nothing of what the machine can do otherwise.
    const auto& error = attempt.error();
    if (was_cut_short(error) || reached_own_cap(error) || error.kind == failure_kind::node_lost ||
        error.kind == failure_kind::invalid_request) {
      return;
    }
    choice_.note_failure(where, clock::now());
  }

  /// Says where the item should go if it runs again.
  void prepare_rerun(failed_attempt& failed) {
    const auto all = candidates(false, has_local_ && !is_shut_out_here_);
    const auto& cost = failed.settlement.usage;
    if (!reached_own_cap(failed.settlement.error())) {
      failed.item.failed_on = choice_.with_failure(failed.item.failed_on, cost.node, all);
      return;
    }
    auto outgrown = cost.cap_bytes;
    const auto largest = largest_awaited(largest_cap_of(all));
    for (const auto& machine : all) {
      if (machine.name == cost.node) outgrown = std::max(outgrown, machine.largest_cap);
    }
    const bool can_grow_here = !failed.is_fully_grown && cost.cap_bytes < outgrown;
    if (can_grow_here) return;
    if (largest > outgrown) {
      failed.cap_elsewhere = std::min(2 * outgrown, largest);
    } else if (failed.is_fully_grown || cost.cap_bytes >= plan_.options().memory_up_to) {
      const auto larger = absent_.larger_than(outgrown);
      if (larger.empty()) return;
      const auto name = larger.front().name;
      blame_absence(failed.settlement.error(), outgrown, name, absent_.was_present(name));
    }
  }

  /// The largest cap on a node that was lost and may be about to come back, or else `at_hand`. It
  /// asks anew, since a loss shows in the candidates before it changes the version.
  std::size_t largest_awaited(std::size_t at_hand) const {
    auto largest = at_hand;
    for (const auto& one : absent_.larger_than(at_hand)) {
      if (!absent_.was_present(one.name)) continue;
      const auto view = core_->nodes().look({one.name.str()}, since_);
      const bool is_just_back = !view.usable.empty() && core_->nodes().version() != version_;
      if (view.is_pending || is_just_back) largest = std::max(largest, one.largest_cap);
    }
    return largest;
  }

  /// Returns whether another node is worth waiting for.
  bool look() {
    version_ = core_->nodes().version();
    absent_.update();  // First, so that a node that connects meanwhile is not missed by both.
    const auto view = core_->nodes().look(plan_.options().on, since_);
    if (std::exchange(has_local_, view.has_local) && !has_local_) {
      for (auto* one : local_) static_cast<local_executor*>(one)->call_to_give_way()();
    }
    if (elsewhere_ == nullptr && (!view.usable.empty() || absent_.knows_any())) {
      parked_ = std::make_unique<node_executor>(*core_, plan_, wake_);
      elsewhere_ = parked_.get();
    }
    if (elsewhere_ != nullptr) {
      elsewhere_->update(view);
      absent_.note_present(elsewhere_->candidates(false));
    }
    return view.is_pending;
  }

  void wait_or_give_up(const item_queue& queue, event_batch& heard) {
    const bool is_pending = look();
    if (has_local_) return wake_();
    if (parked_ && parked_->has_idle_worker()) {
      if (!is_pending || queue.empty() || item_for(elsewhere_, queue, true)) wake_();
      return;
    }
    if (is_pending) return;
    if (parked_) heard.permanent_failure = parked_->any_refusal();
    if (!heard.permanent_failure)
      heard.permanent_failure = core_->nodes().why_none(plan_.options().on);
  }

  const std::shared_ptr<runtime_core> core_;
  const run_plan plan_;
  local_placement here_;
  absent_nodes absent_;
  std::set<executor*> local_;
  waker wake_;

  std::shared_ptr<void> watching_;
  std::uint64_t version_ = 0;
  bool has_local_ = false;
  /// Other work has all the room on this machine, so no item should wait to run here.
  bool is_shut_out_here_ = false;
  /// Since when no node has worked for it.
  time_point since_ = clock::now();
  /// It is the runner's while it is at work, and otherwise parked here.
  node_executor* elsewhere_ = nullptr;
  std::unique_ptr<node_executor> parked_;
  node_choice choice_;
};

}  // namespace

std::unique_ptr<placement> placement_for(const std::shared_ptr<runtime_core>& core,
                                         const run_plan& plan) {
  if (plan.has_parent || plan.hands_back_after || plan.spec->in_process()) {
    return std::make_unique<local_placement>(core, plan);
  }
  return std::make_unique<spread_placement>(core, plan);
}

}  // namespace bulkhead::internal
