#include "actors/run/runner.hpp"

#include "actors/worker/session.hpp"
#include "libcore/decisions/verdict.hpp"

namespace bulkhead::internal {

runner::runner(std::shared_ptr<runtime_core> core, run_plan plan,
               std::shared_ptr<run_exchange> exchange)
    : core_{std::move(core)}, plan_{std::move(plan)}, exchange_{std::move(exchange)} {}

runner::~runner() {
  if (finished_) return;
  executors_.clear();
  source_.reset();
  ending_ = runtime_gone();
  publish(true);
}

void runner::wake(const actor_of<runner>& who, run_exchange& exchange) {
  if (!exchange.runner_woken.exchange(true)) who.tell(&runner::on_wake);
}

void runner::on_start() {
  wake_self_ = [self = actor_of<runner>{address()}, exchange = exchange_] {
    wake(self, *exchange);
  };
  deadline_timer_ = core_->events().at(plan_.options().deadline, wake_self_);
  source_.emplace(core_, plan_, address(), wake_self_);
  belong_to(plan_.owner);
  step();
}

void runner::on_wake() {
  exchange_->runner_woken = false;
  step();
}

void runner::on_cancel(failure reason, bool gently) {
  if (finished_) return;
  pump_executors();  // What has finished by now is kept.
  end_with(std::move(reason));
  if (!gently) {
    for (const auto& one : executors_) one->stop(*ending_, false);
  }
  step();
}

void runner::on_answer(retry_answer answer) {
  if (finished_) return;
  reruns_.take_answer(answer, pending_events_);
  step();
}

void runner::on_exit(const caf::error& /*reason*/) {
  on_cancel(cancelled("the actor or worker that asked for it ended"), false);
}

void runner::on_down(actor_number /*worker*/, const caf::error& /*reason*/) { step(); }

void runner::step() {
  if (finished_) return;
  take_input();
  source_->refresh();
  pump_executors();
  if (may_rerun_) reruns_.release_due(queue_);
  if (may_go_on()) assign_items();
  pump_executors();
  if (may_rerun_) attend_to_reruns();
  if (plan_.hands_back_after) hand_back_stale_items();
  const bool has_more_to_do = !ending_ && (!input_closed_ || !queue_.empty() || reruns_.held() > 0);
  source_->release_unused(has_more_to_do, !queue_.empty());
  const bool finished = executors_.empty() && !has_more_to_do;
  if (finished) quit();
  publish(finished);
  if (finished) return;
  // A caller that is behind wakes us when it has caught up.
  if (!ending_ && pending_events_.unread > run_exchange::most_unread) {
    for (const auto& one : executors_) {
      if (one->needs_pump()) one->hold_back();
    }
  } else if ((must_assign_again_ && !ending_) ||
             std::ranges::any_of(executors_, &executor::needs_pump)) {
    wake_self_();
  }
}

void runner::take_input() {
  std::vector<queued_item> items;
  {
    const scoped_lock lock{exchange_->mutex};
    items.swap(exchange_->items);
    input_closed_ = exchange_->input_closed;
    pending_events_.unread += exchange_->unread - unread_seen_;
    unread_seen_ = exchange_->unread;
  }
  if (reruns_.growth().is_possible()) {
    const auto& kind = plan_.spec->kind();
    for (auto& item : items) {
      item.least_cap = std::max(item.least_cap, kind.first_cap_for(item.argument.bytes()));
    }
  }
  if (plan_.hands_back_after && !items.empty()) {
    const auto now = clock::now();
    for (auto& item : items) item.queued_at = now;
  }
  queue_.insert(queue_.end(), std::move_iterator{items.begin()}, std::move_iterator{items.end()});
}

bool runner::may_go_on() {
  if (ending_) return false;
  const bool has_work = !input_closed_ || !queue_.empty() || reruns_.held() > 0 ||
                        !std::ranges::all_of(executors_, &executor::is_idle);
  if (plan_.options().stop.stop_requested()) {
    end_with(cancelled());
  } else if (has_work && plan_.options().deadline != never &&
             clock::now() >= plan_.options().deadline) {
    end_with(deadline_passed());
  }
  return !ending_;
}

void runner::pump_executors() {
  for (auto& one : executors_) {
    if (one->needs_pump()) {
      const auto first = pending_events_.events.size();
      const auto waiting = queue_.size();
      const bool was_idle = one->is_idle();
      one->pump(pending_events_, queue_, ending_.has_value());
      source_->review(pending_events_, first);
      if (may_rerun_) reruns_.review(pending_events_, first, queue_);
      if ((!was_idle && one->is_idle()) || queue_.size() > waiting) must_assign_again_ = true;
    }
    if (!one->is_over()) continue;
    source_->close(std::move(one));
    must_assign_again_ = true;
  }
  std::erase(executors_, nullptr);
  if (pending_events_.permanent_failure)
    end_with(*std::exchange(pending_events_.permanent_failure, std::nullopt));
  // The workers' own timers can be quicker than the run's, even for its last item.
  if (std::exchange(pending_events_.any_timed_out, false) &&
      clock::now() >= plan_.options().deadline) {
    end_with(deadline_passed());
  }
  if (pending_events_.any_failed && plan_.fail_fast) end_with(cancelled("another item failed"));
}

void runner::assign_items() {
  must_assign_again_ = false;
  // Idle workers first, then new ones, and only then more for those that are busy.
  for (const auto& one : executors_) {
    while (one->has_idle_worker() && give_item_to(*one, true)) {
    }
  }
  while (!queue_.empty() && open_executor()) {
  }
  if (ending_) return;
  std::size_t depths = 0;
  for (const auto& one : executors_) {
    while (give_item_to(*one, false)) {
    }
    // If an item is still waiting, it needs another cap or another machine.
    if (one->is_idle() && (input_closed_ || !queue_.empty() || one->should_give_way()))
      one->retire();
    if (one->depth() > 1) depths += 2 * one->depth();
  }
  ask_for_items(depths);
}

bool runner::give_item_to(executor& one, bool at_once) {
  if (queue_.empty()) return false;
  const auto at = source_->item_for(&one, queue_, at_once);
  if (!at) return false;
  auto& item = *at == 0 ? queue_.front() : queue_[*at];
  if (!one.has_room(reruns_.growth().cap_for(item.least_cap))) return false;
  one.assign(std::move(item));
  exchange_->has_assigned.store(true, std::memory_order_relaxed);
  remove_item(queue_, *at);
  return true;
}

void runner::ask_for_items(std::size_t depths) {
  // Others take the place of the items that are held, so the caller has to send more.
  constexpr std::size_t most_held = 1024;
  const auto held = std::min(reruns_.held(), most_held);
  const auto window = held == 0 ? depths : std::max(depths, 2 * plan_.options().concurrency) + held;
  const auto width = source_->width();
  const bool has_widened = exchange_->width.exchange(width) < width;
  if ((exchange_->window.exchange(window) < window && held > 0) || has_widened) {
    exchange_->wake_caller();
  }
}

/// A run that waits for its first slot keeps one item, to stay in the queue with.
void runner::hand_back_stale_items() {
  const std::ptrdiff_t kept = executors_.empty() ? 1 : 0;
  const auto is_new = [](const queued_item& item) { return item.attempts == 0; };
  const auto first =
      std::find_if(queue_.begin() + std::min(kept, std::ssize(queue_)), queue_.end(), is_new);
  if (ending_ || first == queue_.end()) return staleness_timer_.reset();
  const auto due = first->queued_at + *plan_.hands_back_after;
  if (clock::now() < due) {
    staleness_timer_ = core_->events().at(due, wake_self_);
    return;
  }
  const auto stale = std::stable_partition(first, queue_.end(), std::not_fn(is_new));
  for (auto at = stale; at != queue_.end(); ++at)
    pending_events_.events.emplace_back(returned_item{at->index});
  queue_.erase(stale, queue_.end());
}

/// Returns whether to try for another.
bool runner::open_executor() {
  if (!may_go_on()) return false;
  const auto waiting = queue_.size();
  const auto& next = queue_[source_->item_for(nullptr, queue_, true).value_or(0)];
  const auto cap = reruns_.growth().cap_for(next.least_cap);
  auto opened = source_->open(queue_, cap, pending_events_);
  if (!opened) return queue_.size() < waiting && !plan_.fail_fast;
  if (queue_.size() < waiting) exchange_->has_assigned.store(true, std::memory_order_relaxed);
  if (opened->actor()) monitor(opened->actor());
  executors_.push_back(std::move(opened));
  return true;
}

void runner::attend_to_reruns() {
  if (ending_) return reruns_.give_up(*ending_, pending_events_, queue_);
  backoff_timer_ = core_->events().at(reruns_.next_due(), wake_self_);
}

void runner::end_with(failure reason) {
  if (ending_) return;
  for (const auto& one : executors_) one->stop(reason, true);
  ending_ = std::move(reason);
}

void runner::publish(bool finished) {
  if (pending_events_.events.empty() && !finished && !caller_left_asleep_) return;
  {
    const scoped_lock lock{exchange_->mutex};
    move_all(pending_events_.events, exchange_->events);
    exchange_->unread += pending_events_.unread - unread_seen_;
    unread_seen_ = pending_events_.unread = exchange_->unread;
    if (finished) exchange_->ending = ending_ ? result<void>{*ending_} : result<void>{};
  }
  finished_ = finished;
  // A caller that only collects values can sleep until its input is needed.
  const bool needs_input = !input_closed_ && queue_.size() <= plan_.options().concurrency;
  caller_left_asleep_ = !std::exchange(pending_events_.is_urgent, false) && !finished &&
                        plan_.only_collects && !needs_input &&
                        pending_events_.unread <= run_exchange::most_unread;
  if (!caller_left_asleep_) exchange_->wake_caller();
}

}  // namespace bulkhead::internal
