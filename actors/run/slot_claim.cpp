#include "actors/run/slot_claim.hpp"

namespace bulkhead::internal {

slot_claim::slot_claim(runtime_core& core, const run_plan& plan, bool is_for_lease)
    : core_{core},
      is_nested_{plan.is_nested},
      is_for_lease_{is_for_lease},
      queue_wait_{plan.options().queue_wait},
      first_extra_slot_{is_nested_ ? plan.spec->reserved_slots : 0} {}

slot slot_claim::take(std::size_t cap, std::size_t running) {
  auto found = find(cap, running);
  has_begun_ = has_begun_ || found;
  return found;
}

slot slot_claim::find(std::size_t cap, std::size_t running) {
  if (waiting_ && waiting_->cap != cap) waiting_.reset();
  if (waiting_) {
    auto granted = waiting_->answer.take();
    if (!granted) return nullptr;
    waiting_.reset();
    return std::move(granted->value());
  }
  const slot_request wanted{.memory = cap,
                            .lowest = running == 0 ? 0 : first_extra_slot_,
                            .may_overtake = is_nested_ && running == 0,
                            .is_for_lease = is_for_lease_};
  if (spares_.empty()) return core_.slots().try_take(wanted);
  auto spare = std::move(spares_.back());
  spares_.pop_back();
  if (spare->memory == cap || core_.slots().try_resize(spare, wanted)) return spare;
  spare.reset();
  return find(cap, running);
}

/// Once it has begun, a run that takes turns waits without a limit. The exception is a wait that
/// could end only when the application releases a lease.
bool slot_claim::is_owed_a_turn(std::size_t cap) const {
  return takes_turns() && has_begun_ && core_.slots().fits_beside_leases(cap);
}

std::optional<failure> slot_claim::wait(std::size_t cap, const waker& wake) {
  constexpr duration look_again_after = std::chrono::seconds{1};
  const auto now = clock::now();
  const bool is_owed = is_owed_a_turn(cap);
  const bool queues = queue_wait_ > duration{};
  const auto patience = queues ? queue_wait_ : time_to_leave;
  if (!waiting_) {
    pending_answer<slot> answer{wake};
    const auto promise = std::make_shared<pending_answer<slot>::promise>(answer.make_promise());
    auto position = core_.slots().wait(
        {.memory = cap, .only_briefly = !queues && !is_owed, .is_for_lease = is_for_lease_},
        [promise](slot held) { promise->keep(std::move(held)); });
    if (!position) return refusal(cap);
    waiting_ =
        slot_wait{cap, later(now, patience), nullptr, std::move(position), std::move(answer)};
  }
  if (is_owed) waiting_->gives_up_at = later(now, patience);
  if (now >= waiting_->gives_up_at) {
    waiting_.reset();
    return refusal(cap);
  }
  waiting_->timer =
      core_.events().at(is_owed ? now + look_again_after : waiting_->gives_up_at, wake);
  return std::nullopt;
}

failure slot_claim::refusal(std::size_t cap) const {
  if (core_.slots().lacks_memory_for(cap)) {
    return budget_is_taken(cap, *core_.options().memory_budget, queue_wait_);
  }
  if (queue_wait_ > duration{}) {
    return {failure_kind::queue_timeout, "no slot came free within " +
                                             format_duration(queue_wait_) +
                                             "; raise queue_wait or the number of slots"};
  }
  return {failure_kind::parallel_capacity_exceeded,
          "all " + std::to_string(core_.slots().count().capacity) +
              " slots are taken; raise the number of slots or lower the concurrency" +
              (is_nested_ ? "" : ", or set queue_wait")};
}

void slot_claim::recycle(slot freed, std::size_t running) {
  const bool cannot_wait_for_another = running == 0 && !takes_turns();
  if (!cannot_wait_for_another && core_.slots().count().waiting > 0) return;
  if (core_.slots().reclaim(freed)) put_back(std::move(freed));
}

/// A run that has begun keeps one slot while it has more to do, so that it can always go on.
void slot_claim::release_unused(bool has_more_to_do, bool has_items, std::size_t running) {
  const bool keeps_one = has_more_to_do && running == 0 && (has_items || !takes_turns());
  spares_.resize(std::min<std::size_t>(spares_.size(), keeps_one ? 1 : 0));
  // Its memory is free for others meanwhile.
  if (!spares_.empty() && !has_items) core_.slots().try_resize(spares_.front(), {});
  if (!has_items || !has_more_to_do) waiting_.reset();
}

}  // namespace bulkhead::internal
