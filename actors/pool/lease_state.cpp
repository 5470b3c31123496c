#include "actors/pool/lease_state.hpp"

#include "actors/pool/pool_actor.hpp"

namespace bulkhead::detail {

using namespace internal;

lease_state::lease_state(std::shared_ptr<pool_worker> worker, actor_of<pool_actor> pool)
    : worker_{std::move(worker)}, pool_{std::move(pool)} {
  worker_->context().update([](pool_snapshot& totals) { ++totals.leased; });
}

lease_state::~lease_state() {
  auto& connection = worker_->connection();
  worker_->control().set_waker(nullptr);
  // The next tenant must not get the answer to a request of this one.
  if (connection.calls().any() && !connection.is_over()) {
    worker_->control().stop(cancelled("its caller went away"), false);
    worker_->dismiss(restart_reason::cancelled);
  }
  if (const auto stopped = worker_->control().stop_reason()) worker_->dismiss(reason_for(*stopped));
  worker_->review();
  if (worker_->dismissed_for()) connection.abandon();
  give_back();
}

bool lease_state::valid() const {
  return !worker_->dismissed_for() && worker_->control().ending() == nullptr &&
         !worker_->control().is_stopped();
}

void lease_state::end(restart_reason reason) {
  worker_->dismiss(reason);
  give_back();
}

std::optional<failure> lease_state::check_fit() {
  worker_->review();
  const auto reason = worker_->dismissed_for();
  if (!reason) return std::nullopt;
  give_back();
  const auto* ending = worker_->control().ending();
  const bool is_first = !std::exchange(reported_, true);
  if (is_first && is_failure(*reason) && ending != nullptr && ending->verdict) {
    return ending->verdict;
  }
  return lease_ended(worker_->context().core->problem() ? restart_reason::shutdown : *reason);
}

void lease_state::give_back() {
  if (given_back_.exchange(true)) return;
  worker_->context().update([](pool_snapshot& totals) { --totals.leased; });
  // Here and not in the pool's actor, so that the caller's very next run finds the offer.
  worker_->offer_slot();
  pool_.tell(&pool_actor::on_release, worker_->control().actor.id());
}

}  // namespace bulkhead::detail
