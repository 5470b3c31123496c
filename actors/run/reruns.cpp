#include "actors/run/reruns.hpp"

namespace bulkhead::internal {

void reruns::review(event_batch& heard, std::size_t first, item_queue& queue) {
  for (auto at = first; at < heard.events.size(); ++at) {
    const auto* done = std::get_if<settled_item>(&heard.events[at]);
    if (done == nullptr) continue;
    const auto earlier = histories_.extract(done->index);
    if (!done->settlement || !growth_.is_possible()) continue;
    growth_.note_success(done->settlement.usage, earlier && earlier.mapped().has_grown);
  }
  for (auto& failed : std::exchange(heard.failed_attempts, {}))
    decide(std::move(failed), heard, queue);
}

void reruns::decide(failed_attempt failed, event_batch& heard, item_queue& queue) {
  auto& item = failed.item;
  auto& settlement = failed.settlement;
  auto& error = settlement.error();
  auto& past = histories_[item.index];
  past.last = settlement.usage;
  error.index = item.index;

  const bool may_grow = reached_own_cap(error) && !failed.is_fully_grown && !failed.cap_elsewhere;
  const auto larger = may_grow ? growth_.after(settlement.usage.cap_bytes) : failed.cap_elsewhere;
  if (larger) {
    heard.events.emplace_back(grown_item{item.index, *larger});
    past.has_grown = true;
    item.least_cap = *larger;
    announce(failed, heard);
    // Ahead of the others, which could otherwise keep it from ever finding room.
    return queue.push_front(std::move(item));
  }
  const auto& retry = options_.retry;
  const bool can_never_fit = reached_own_cap(error) && growth_.is_possible();
  const bool is_futile =
      was_cut_short(error) || heard.permanent_failure ||
      (!retry.when && (error.kind == failure_kind::invalid_request || can_never_fit));
  if (is_futile || past.retries + 1 >= retry.attempts) {
    if (can_never_fit && !failed.is_fully_grown) {
      error.message = error.message.substr(0, error.message.find(';')) +
                      ", the most that it may grow to; allow more memory or split the input";
    }
    return settle(item, std::move(settlement), heard);
  }
  if (!retry.when) return back_off(std::move(failed), heard);
  heard.add(side_event{retry_question{error}});
  asking_.emplace(*error.index, std::move(failed));
}

void reruns::take_answer(const retry_answer& answer, event_batch& heard) {
  const auto asked = asking_.extract(answer.index);
  if (!asked) return;
  auto& failed = asked.mapped();
  if (answer.again) return back_off(std::move(failed), heard);
  settle(failed.item, std::move(failed.settlement), heard);
}

void reruns::announce(const failed_attempt& failed, event_batch& heard) const {
  if (!options_.on_rerun) return;
  const auto& settlement = failed.settlement;
  heard.add(side_event{rerun_event{failed.item.index, settlement.error(), settlement.usage}});
}

void reruns::back_off(failed_attempt failed, event_batch& heard) {
  announce(failed, heard);
  ++histories_[failed.item.index].retries;
  const auto due = std::max(later(clock::now(), options_.retry.backoff), failed.may_run_until);
  backing_off_.emplace(due, std::move(failed.item));
}

void reruns::release_due(item_queue& queue) {
  while (!backing_off_.empty() && next_due() <= clock::now()) {
    queue.push_back(std::move(backing_off_.extract(backing_off_.begin()).mapped()));
  }
}

void reruns::give_up(const failure& reason, event_batch& heard, item_queue& queue) {
  for (auto& [due, item] : std::exchange(backing_off_, {})) queue.push_back(std::move(item));
  for (auto& [index, failed] : std::exchange(asking_, {})) queue.push_back(std::move(failed.item));
  for (const auto& item : std::exchange(queue, {})) {
    if (item.attempts > 0) settle(item, {reason, histories_[item.index].last}, heard);
  }
}

void reruns::settle(const queued_item& item, outcome<std::string> settlement, event_batch& heard) {
  histories_.erase(item.index);
  core_.reports().count(settlement);
  heard.add(item.index, item.argument.bytes().size(), std::move(settlement));
}

}  // namespace bulkhead::internal
