#include "actors/run/executor_source.hpp"

namespace bulkhead::internal {

executor_source::executor_source(const std::shared_ptr<runtime_core>& core, const run_plan& plan,
                                 any_actor runner, const waker& wake)
    : core_{*core}, plan_{plan}, wake_{wake}, here_{core, plan, std::move(runner), wake} {
  on_ = is_favouring_ ? std::vector{plan.favoured_node} : plan.options().on;
  // Nested work, in-process work and a host's work on this node all stay on this machine.
  if (plan.has_parent || plan.hands_back_after || plan.spec->in_process()) {
    this_machine_.emplace();
  } else {
    watching_ = core_.nodes().watch(wake);
  }
}

std::size_t executor_source::width() const {
  const auto local_width = this_machine_ ? plan_.options().concurrency : 0;
  return std::max<std::size_t>(local_width + (nodes_are_at_work() ? nodes_->width() : 0), 1);
}

std::optional<std::size_t> executor_source::item_for(const executor* one, const item_queue& queue,
                                                     bool at_once) {
  // How far into the queue a machine looks for an item that suits it.
  constexpr std::size_t most_passed_over = 1024;
  if (nodes_ == nullptr) return 0;
  nodes_->direct_next_item(nullptr);
  const bool any_machine_will_do =
      needs_of_item(queue.front()) == work_needs{} && !history_.has_rested_any();
  if (any_machine_will_do) return 0;
  const bool is_for_nodes = one == nodes_;
  auto all = machines(!at_once, !(is_for_nodes && is_shut_out_here_));
  for (auto& each : all) each.is_full = each.is_full || each.name.empty() == is_for_nodes;
  if (std::ranges::all_of(all, &machine::is_full)) return std::nullopt;
  history_.mark(all, clock::now());
  const auto largest = largest_cap_among(all);
  for (std::size_t at = 0; at < std::min(queue.size(), most_passed_over); ++at) {
    const auto needs = needs_of_item(queue[at]);
    if (at > 0 && needs == needs_of_item(queue[at - 1])) continue;
    if (queue[at].least_cap > largest && absent_.largest_awaited(largest, since_) > largest)
      continue;
    const auto* chosen = choose_machine(all, needs).chosen;
    if (chosen == nullptr) continue;
    nodes_->direct_next_item(chosen->agent.get());
    return at;
  }
  return std::nullopt;
}

/// Only a grown cap counts. A node that cannot grant the run's first cap refuses the whole run.
work_needs executor_source::needs_of_item(const queued_item& item) const {
  auto needs = needs_of(plan_.options());
  needs.amount.memory = std::min(item.least_cap, cap_limit_);
  needs.accepts_less_memory = item.least_cap > 0;
  needs.failed_on = item.failed_on;
  return needs;
}

std::vector<machine> executor_source::machines(bool counts_reserve, bool with_local) const {
  auto all = nodes_->machines(counts_reserve);
  std::ranges::copy(absent_.on_first_dial(), std::back_inserter(all));
  if (with_local && this_machine_) all.emplace_back(*this_machine_).is_idle = local_.empty();
  return all;
}

std::size_t executor_source::largest_cap_among(const std::vector<machine>& all) const {
  std::size_t largest = 0;
  for (const auto& one : all) largest = std::max(largest, absent_.largest_cap_on(one));
  return largest;
}

void executor_source::review(event_batch& heard, std::size_t first) {
  if (nodes_ == nullptr) return;
  for (auto at = first; at < heard.events.size(); ++at) {
    if (const auto* done = std::get_if<settled_item>(&heard.events[at])) learn(done->settlement);
  }
  for (auto& failed : heard.failed_attempts) {
    learn(failed.settlement);
    prepare_rerun(failed);
  }
  for (const auto& [name, failures] : history_.rest_failing_machines(clock::now())) {
    core_.nodes().complain(name, "it failed " + std::to_string(failures) +
                                     " in a row while others succeeded, so it is rested and "
                                     "only tried now and then; see that it has the files and "
                                     "programs that the work needs");
  }
}

void executor_source::learn(const outcome<std::string>& attempt) {
  const auto where = attempt.usage.node;
  if (attempt) {
    if (history_.note_success(where)) core_.nodes().complain(where, {});
    return;
  }
  // Each of these has its own remedy, and says nothing of what the machine can do otherwise.
  const auto& error = attempt.error();
  if (was_cut_short(error) || reached_own_cap(error) || error.kind == failure_kind::node_lost ||
      error.kind == failure_kind::invalid_request) {
    return;
  }
  history_.note_failure(where, clock::now());
}

void executor_source::prepare_rerun(failed_attempt& failed) {
  const auto all = machines(false, !is_shut_out_here_);
  const auto& cost = failed.settlement.usage;
  if (!reached_own_cap(failed.settlement.error())) {
    failed.item.failed_on = history_.with_failure(failed.item.failed_on, cost.node, all);
    return;
  }
  auto outgrown = cost.cap_bytes;
  const auto largest = absent_.largest_awaited(largest_cap_among(all), since_);
  for (const auto& one : all) {
    if (one.name == cost.node) outgrown = std::max(outgrown, absent_.largest_cap_on(one));
  }
  const bool can_grow_here = !failed.is_fully_grown && cost.cap_bytes < outgrown;
  if (can_grow_here) return;
  if (largest > outgrown) {
    failed.cap_elsewhere = std::min(2 * outgrown, largest);
  } else if (failed.is_fully_grown || cost.cap_bytes >= plan_.options().memory_up_to) {
    absent_.blame_if_larger(outgrown, failed.settlement.error());
  }
}

std::unique_ptr<executor> executor_source::open(item_queue& queue, std::size_t cap,
                                                event_batch& heard) {
  auto opened = try_open(queue, cap, heard);
  if (opened || !is_favouring_ || queue.empty() || !local_.empty() || nodes_are_at_work()) {
    return opened;
  }
  // The favoured node did not take the item at once, so start again with all the nodes.
  is_favouring_ = is_shut_out_here_ = false;
  on_ = plan_.options().on;
  heard.permanent_failure.reset();
  nodes_ = nullptr;
  parked_.reset();
  since_ = clock::now();
  update_machines();
  return try_open(queue, cap, heard);
}

std::unique_ptr<executor> executor_source::try_open(item_queue& queue, std::size_t cap,
                                                    event_batch& heard) {
  if (parked_) {
    parked_->revive();
    if (parked_->needs_pump()) parked_->pump(heard, queue, false);
    while (!queue.empty() && parked_->has_idle_worker()) {
      const auto at = item_for(nodes_, queue, true);
      if (!at) break;
      parked_->assign(take_item(queue, *at));
    }
    if (!parked_->is_idle()) return std::move(parked_);
  }
  if (this_machine_) {
    here_.has_rivals = nodes_are_at_work() || (parked_ && parked_->has_idle_worker());
    return open_here(queue, cap, heard);
  }
  if (!nodes_are_at_work() && local_.empty()) wait_or_give_up(queue, heard);
  return nullptr;
}

std::unique_ptr<executor> executor_source::open_here(item_queue& queue, std::size_t cap,
                                                     event_batch& heard) {
  const auto at = item_for(nullptr, queue, true);
  if (!at) return nullptr;
  const auto waiting = queue.size();
  if (*at > 0) queue.push_front(take_item(queue, *at));
  auto opened = here_.open(queue, cap, heard);
  if (opened) local_.insert(opened.get());
  const bool is_shut_out = local_.empty() && queue.size() == waiting;
  if (!std::exchange(is_shut_out_here_, is_shut_out) && is_shut_out && nodes_ != nullptr) wake_();
  if (*at > 0 && queue.size() == waiting) {
    const auto behind = queue.begin() + 1;
    std::rotate(queue.begin(), behind, behind + static_cast<std::ptrdiff_t>(*at));
  }
  return opened;
}

void executor_source::close(std::unique_ptr<executor> ended) {
  if (local_.erase(ended.get()) > 0) return here_.close(std::move(ended));
  parked_.reset(static_cast<node_executor*>(ended.release()));
  since_ = clock::now();
}

bool executor_source::update_machines() {
  absent_.update(on_);  // First, so that a node that connects meanwhile is not missed by both.
  auto found = survey_machines(core_, on_, plan_.options().isolation, since_);
  auto& all = found.machines;
  if (found.has_local) {
    this_machine_ = all.front().without_load();
    all.erase(all.begin());
  } else if (std::exchange(this_machine_, std::nullopt)) {
    for (auto* one : local_) static_cast<local_executor*>(one)->call_to_give_way()();
  }
  if (nodes_ == nullptr && (!all.empty() || absent_.knows_any())) {
    parked_ = std::make_unique<node_executor>(core_, plan_, wake_);
    nodes_ = parked_.get();
  }
  if (nodes_ != nullptr) {
    nodes_->update(all);
    for (const auto& one : nodes_->machines(false)) absent_.note_present(one);
  }
  return found.is_pending;
}

void executor_source::wait_or_give_up(const item_queue& queue, event_batch& heard) {
  const bool is_pending = update_machines();
  if (this_machine_) return wake_();
  if (parked_ && parked_->has_idle_worker()) {
    if (!is_pending || queue.empty() || item_for(nodes_, queue, true)) wake_();
    return;
  }
  if (is_pending) return;
  if (parked_) heard.permanent_failure = parked_->any_refusal();
  if (!heard.permanent_failure) heard.permanent_failure = core_.nodes().why_none(on_);
}

}  // namespace bulkhead::internal
