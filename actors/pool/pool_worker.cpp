#include "actors/pool/pool_worker.hpp"

#include "libcore/decisions/verdict.hpp"

namespace bulkhead::internal {

pool_worker::pool_worker(std::shared_ptr<pool_context> context,
                         std::shared_ptr<const worker_key> key, site where, slot::weak_type held,
                         std::unique_ptr<worker_connection> connection)
    : context_{std::move(context)},
      key_{std::move(key)},
      site_{std::move(where)},
      connection_{std::move(connection)},
      slot_{std::move(held)} {
  context_->update([](pool_snapshot& totals) { ++totals.workers; });
}

void pool_worker::dismiss(restart_reason reason) {
  scoped_lock lock{mutex_};
  if (dismissed_for_) return;
  dismissed_for_ = reason;
  context_->update([&](pool_snapshot& totals) {
    --totals.workers;
    totals.resident_bytes -= std::exchange(resident_bytes_, std::nullopt).value_or(0);
    if (reason != restart_reason::shutdown) ++totals.restarts[reason];
  });
  lock.unlock();
  if (const auto held = slot_.lock()) site_.slots->note_leaving(held);
  connection().retire(key_->shutdown_timeout);
  if (reason == restart_reason::shutdown || !context_->announces_restarts) return;
  const auto* ending = connection().ending();
  const auto& opened = key_->spec->opened;
  context_->core->reports().announce(
      {worker_event_kind::restarted, opened.target.name, opened.options.trace,
       ending != nullptr && ending->verdict ? ending->verdict : lease_ended(reason)});
}

void pool_worker::review() {
  if (const auto* ending = connection().ending()) {
    return dismiss(ending->verdict ? reason_for(*ending->verdict) : restart_reason::crash);
  }
  scoped_lock lock{mutex_};
  const auto& options = context_->options;
  // The ceiling applies only after work: a worker that is too large from birth would never serve.
  const wear so_far{requests_, options.idle_cycle_after ? clock::now() - last_used_ : duration{},
                    requests_ > 0 ? resident_bytes_ : std::nullopt};
  lock.unlock();
  if (const auto reason = due_for_cycling(options, so_far)) dismiss(*reason);
}

std::optional<restart_reason> pool_worker::dismissed_for() const {
  const scoped_lock lock{mutex_};
  return dismissed_for_;
}

std::optional<duration> pool_worker::wind_up() {
  // The end of its actor joins the thread of a worker in this process.
  if (key_->spec->in_process()) return std::nullopt;
  if (!is_idle_) connection_->stop(runtime_gone(), false);
  if (connection_->is_stopped()) return std::nullopt;
  dismiss(restart_reason::shutdown);
  return key_->shutdown_timeout;
}

void pool_worker::offer_slot() {
  const auto held = slot_.lock();
  if (!held) return;
  const waker give_way = [weak = weak_from_this()] {
    if (const auto self = weak.lock()) self->dismiss(restart_reason::evicted);
  };
  site_.slots->offer(held, context_.get(), give_way);
  connection_->offer_slot(give_way);
}

bool pool_worker::reclaim_slot() {
  const auto held = slot_.lock();
  // Without a slot it has ended, which its first call will report.
  if (!held || (site_.slots->reclaim(held) && connection_->reclaim_slot())) return true;
  dismiss(restart_reason::evicted);
  return false;
}

void pool_worker::note_use(std::uint64_t requests) {
  if (requests > 0 && context_->options.worker_memory_ceiling) sample();
  const scoped_lock lock{mutex_};
  requests_ += requests;
  if (requests == 0 || context_->options.idle_cycle_after) last_used_ = clock::now();
}

std::uint64_t pool_worker::requests() const {
  const scoped_lock lock{mutex_};
  return requests_;
}

time_point pool_worker::last_used() const {
  const scoped_lock lock{mutex_};
  return last_used_;
}

std::optional<std::size_t> pool_worker::sample(bool may_wait) {
  const auto bytes = connection_->resident_bytes(may_wait);
  const scoped_lock lock{mutex_};
  if (dismissed_for_) return std::nullopt;
  context_->update([&](pool_snapshot& totals) {
    ++(bytes ? totals.memory_samples : totals.memory_samples_unavailable);
    totals.resident_bytes += bytes.value_or(0) - resident_bytes_.value_or(0);
  });
  return resident_bytes_ = bytes;
}

}  // namespace bulkhead::internal
