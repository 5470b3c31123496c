#include "actors/pool/pool_worker.hpp"

#include "libcore/decisions/verdict.hpp"

namespace bulkhead::internal {

pool_worker::pool_worker(std::shared_ptr<pool_context> context,
                         std::shared_ptr<const worker_key> key, machine where, slot::weak_type held,
                         std::unique_ptr<worker_connection> connection)
    : context_{std::move(context)},
      key_{std::move(key)},
      machine_{std::move(where)},
      connection_{std::move(connection)},
      slot_{std::move(held)} {
  context_->update([](pool_snapshot& totals) { ++totals.workers; });
}

bool pool_worker::count_dismissal(restart_reason reason) {
  const scoped_lock lock{mutex_};
  if (dismissed_for_) return false;
  dismissed_for_ = reason;
  const auto freed = std::exchange(resident_bytes_, std::nullopt).value_or(0);
  context_->update([&](pool_snapshot& totals) {
    --totals.workers;
    totals.resident_bytes -= freed;
    if (reason != restart_reason::shutdown) ++totals.restarts[reason];
  });
  return true;
}

void pool_worker::dismiss(restart_reason reason) {
  if (!count_dismissal(reason)) return;
  if (const auto held = slot_.lock()) machine_.slots->note_leaving(held);
  control().retire(key_->shutdown_timeout);
  if (reason == restart_reason::shutdown || !context_->announces_restarts) return;
  const auto* ending = control().ending();
  const auto& opened = key_->spec->opened;
  context_->core->reports().announce(
      {worker_event_kind::restarted, opened.target.name, opened.options.trace,
       ending != nullptr && ending->verdict ? ending->verdict : lease_ended(reason)});
}

void pool_worker::review() {
  if (const auto* ending = control().ending()) {
    return dismiss(ending->verdict ? reason_for(*ending->verdict) : restart_reason::crash);
  }
  if (const auto reason = due_for_cycling(context_->options, wear_so_far())) dismiss(*reason);
}

wear pool_worker::wear_so_far() const {
  const scoped_lock lock{mutex_};
  const auto idle = context_->options.idle_cycle_after ? clock::now() - last_used() : duration{};
  // The ceiling applies only after work: a worker that is too large from its start would never
  // serve.
  return {requests_, idle, requests_ > 0 ? resident_bytes_ : std::nullopt};
}

std::optional<restart_reason> pool_worker::dismissed_for() const {
  const scoped_lock lock{mutex_};
  return dismissed_for_;
}

bool pool_worker::can_end_in_order() const {
  if (const auto now = activity_.load(); now != activity::starting) return now == activity::idle;
  const auto& actor = key_->spec->opened.actor;
  return actor && context_->core->router()->may_be_serving(actor->address);
}

void pool_worker::shut_down_with_runtime() {
  // The end of its actor joins the thread of a worker in this process.
  if (key_->spec->in_process()) return;
  const auto hook = [weak = weak_from_this()]() -> std::optional<duration> {
    const auto self = weak.lock();
    if (self && !self->can_end_in_order()) self->control().stop(runtime_gone(), false);
    if (!self || self->control().is_stopped()) return std::nullopt;
    self->dismiss(restart_reason::shutdown);
    return self->key_->shutdown_timeout;
  };
  context_->core->workers().on_shutdown(control().id, hook);
}

void pool_worker::offer_slot() {
  offer_slot(while_alive(*this, [](auto& self) { self.dismiss(restart_reason::evicted); }));
}

void pool_worker::keep_slot() {
  const auto held = slot_.lock();
  if (!held) return;
  machine_.slots->keep(held);
  connection_->keep_slot();
}

void pool_worker::offer_slot(const waker& give_way) {
  const auto held = slot_.lock();
  if (!held) return;
  machine_.slots->offer(held, context_.get(), give_way);
  connection_->offer_slot(give_way);
}

bool pool_worker::reclaim_slot() {
  const auto held = slot_.lock();
  // Without a slot it has ended, which its first call will report.
  if (!held || (machine_.slots->reclaim(held) && connection_->reclaim_slot())) return true;
  dismiss(restart_reason::evicted);
  return false;
}

void pool_worker::note_use(std::uint64_t requests) {
  if (requests > 0 && context_->options.worker_memory_ceiling) sample();
  requests_ += requests;
  if (requests == 0 || context_->options.idle_cycle_after) last_used_ = clock::now();
}

std::optional<std::size_t> pool_worker::sample(bool may_wait) {
  const auto bytes = control().resident_bytes(may_wait);
  const scoped_lock lock{mutex_};
  if (dismissed_for_) return std::nullopt;
  const auto before = std::exchange(resident_bytes_, bytes).value_or(0);
  context_->update([&](pool_snapshot& totals) {
    ++(bytes ? totals.memory_samples : totals.memory_samples_unavailable);
    totals.resident_bytes += bytes.value_or(0) - before;
  });
  return bytes;
}

}  // namespace bulkhead::internal
