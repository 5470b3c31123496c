// The blocking interface to pools and leases.

#include <bulkhead/pool.hpp>

#include "actors/pool/acquisition.hpp"
#include "actors/pool/call.hpp"
#include "actors/runtime/core_of.hpp"

namespace bulkhead {

using namespace internal;

pool::pool(runtime& rt, const pool_options& options)
    : state_{std::make_shared<pool_state>(core_of(rt), options)} {}

pool::pool(pool&& other) noexcept = default;

pool& pool::operator=(pool&& other) noexcept {
  pool replaced{std::move(other)};
  state_.swap(replaced.state_);
  return *this;
}

pool::~pool() {
  if (!state_) return;
  const auto& core = *state_->context->core;
  if (core.is_inherited() || callback_scope::is_within(&core)) {
    keep_for_ever(std::move(state_));
    return;
  }
  const parking caller;
  const pending_answer<void> done{caller.as_waker()};
  state_->shut_down(done.make_promise());
  // Bounded, because this thread may be the only one that the pool's actor could run on.
  constexpr duration time_to_reap = std::chrono::seconds{5};
  caller.park(later(later(clock::now(), state_->longest_shutdown), time_to_reap));
}

result<detail::lease_base> pool::take(const detail::recipe& wanted, const worker_options& options) {
  const auto shared = state_of_pool(*this);
  const auto blocked = shared->context->core->block_thread();
  if (auto refusal = blocked.refusal()) return std::move(*refusal);
  const parking caller;
  acquisition request{*shared, wanted, options, caller.as_waker()};
  while (!request.step()) {
    if (const auto* starting = request.lease()) {
      starting->worker().connection().wait();
    } else {
      caller.park();
    }
  }
  auto taken = request.take_result();
  if (!taken) return std::move(taken.error());
  return detail::lease_base{std::move(*taken)};
}

pool_snapshot pool::snapshot() const { return state_of_pool(*this)->context->read(); }

namespace detail {

lease_base::lease_base(std::unique_ptr<lease_state> state) : state_{std::move(state)} {}
lease_base::lease_base(lease_base&& other) noexcept = default;

lease_base& lease_base::operator=(lease_base&& other) noexcept {
  lease_base replaced{std::move(other)};
  state_.swap(replaced.state_);
  return *this;
}

lease_base::~lease_base() {
  if (state_ && state_->is_inherited()) keep_for_ever(std::move(state_));
  if (!state_ || !state_->busy) return;
  // A sink has replaced or destroyed its own lease.
  cycle();
  auto& held = *state_;
  held.dropped_in_call = std::move(state_);
}

bool lease_base::valid() const { return state_ && !state_->is_inherited() && state_->valid(); }

void lease_base::cycle() {
  if (!state_ || state_->is_inherited()) return;
  state_->end(restart_reason::requested);
  if (state_->busy) state_->worker().control().stop(cancelled("its lease was cycled"), true);
}

void lease_base::release() {
  // A sink that releases its own lease must not pull the call out from under itself.
  if (state_ && state_->busy) return cycle();
  const lease_base released{std::move(*this)};
}

lease_snapshot lease_base::snapshot() const {
  if (!state_ || state_->is_inherited()) return {};
  auto& worker = state_->worker();
  if (worker.control().ending() != nullptr) worker.review();
  return {valid(), worker.requests(), worker.sample(true), worker.dismissed_for()};
}

result<void> lease_base::perform(const call_request& request) {
  if (!state_) {
    return failure{failure_kind::lease_invalid,
                   "the lease was released or moved from; acquire a new one"};
  }
  auto& held = *state_;
  if (held.is_inherited()) return *held.worker().context().core->problem();
  const auto blocked = held.worker().context().core->block_thread();
  if (auto refusal = blocked.refusal()) return std::move(*refusal);
  if (held.busy.exchange(true)) {
    return invalid_request("the lease is in the middle of another call; make one at a time");
  }
  const auto let_go = [](lease_state* lease) {
    const auto dropped = std::move(lease->dropped_in_call);
    lease->busy = false;
  };
  const std::unique_ptr<lease_state, decltype(let_go)> in_use{&held};
  lease_call call{held, request};
  const auto finish = [&] {
    while (!call.step()) held.worker().connection().wait();
  };
  try {
    finish();
  } catch (...) {
    call.abort(cancelled("its sink threw an exception"));
    finish();
    throw;
  }
  return call.take_result();
}

}  // namespace detail
}  // namespace bulkhead
