#include "actors/pool/tenancy.hpp"

#include "actors/pool/pool_actor.hpp"

namespace bulkhead::detail {

using namespace internal;

tenancy::tenancy(std::shared_ptr<pool_member> member, actor_of<pool_actor> pool)
    : member_{std::move(member)}, pool_{std::move(pool)} {
  member_->books().update([](pool_snapshot& totals) { ++totals.leased; });
}

tenancy::~tenancy() {
  auto& conversation = member_->conversation();
  member_->worker().set_waker(nullptr);
  // The next tenant must not get the answer to a request of this one.
  if (conversation.answered() != conversation.requested() && !conversation.is_over()) {
    member_->worker().stop(cancelled("its caller went away"), false);
    member_->dismiss(restart_reason::cancelled);
  }
  if (const auto stopped = member_->worker().stop_reason()) member_->dismiss(reason_for(*stopped));
  member_->review();
  if (member_->dismissed_for()) conversation.abandon();
  give_back();
}

bool tenancy::valid() const {
  return !member_->dismissed_for() && member_->worker().ending() == nullptr &&
         !member_->worker().is_stopped();
}

void tenancy::end(restart_reason reason) {
  member_->dismiss(reason);
  give_back();
}

std::optional<failure> tenancy::check_fit() {
  member_->review();
  const auto reason = member_->dismissed_for();
  if (!reason) return std::nullopt;
  give_back();
  const auto* ending = member_->worker().ending();
  const bool is_news = !std::exchange(reported_, true);
  if (is_news && is_failure(*reason) && ending != nullptr && ending->verdict) {
    return ending->verdict;
  }
  return lease_ended(member_->books().host->problem() ? restart_reason::shutdown : *reason);
}

void tenancy::give_back() {
  if (given_back_.exchange(true)) return;
  member_->books().update([](pool_snapshot& totals) { --totals.leased; });
  // Here and not in the pool's actor, so that the caller's very next run finds the offer.
  member_->offer_slot();
  pool_.tell(&pool_actor::on_release, member_->worker().actor.id());
}

}  // namespace bulkhead::detail
