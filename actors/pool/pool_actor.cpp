#include "actors/pool/pool_actor.hpp"

#include <algorithm>

namespace bulkhead::internal {

pool_actor::~pool_actor() {
  for (auto& [id, one] : places_) one.worker->dismiss(restart_reason::shutdown);
  context_->update([](pool_snapshot& totals) { totals.queue_depth = 0; });
}

void pool_actor::on_acquire(worker_request request) {
  queue_.push_back({std::move(request), clock::now()});
  step();
}

void pool_actor::on_withdraw(std::uint64_t request) {
  const auto found = std::ranges::find(queue_, request, [](auto& one) { return one.request.id; });
  if (found == queue_.end()) return;
  answer(*found, cancelled());
  queue_.erase(found);
  step();
}

void pool_actor::on_release(actor_id which) {
  if (const auto found = places_.find(which); found != places_.end()) {
    found->second.leased = false;
    found->second.worker->note_use(0);
  }
  step();
}

void pool_actor::on_slot(slot granted) {
  ticket_.reset();
  spare_slot_ = std::move(granted);
  step();
}

void pool_actor::on_timer() { step(); }

void pool_actor::on_shutdown(future<void>::promise done) {
  shutdown_.emplace(std::move(done));
  for (auto& [id, one] : places_) one.worker->dismiss(restart_reason::shutdown);
  step();
}

void pool_actor::on_down(actor_id which, const caf::error& /*reason*/) {
  const auto gone = places_.extract(which);
  if (!gone) return;
  auto& worker = *gone.mapped().worker;
  worker.review();
  if (is_failure(worker.dismissed_for().value_or(restart_reason::crash))) {
    const auto* ending = worker.handle().ending();
    failures_.push_back({clock::now(), worker.key().fingerprint(),
                         ending != nullptr && ending->verdict ? to_string(*ending->verdict) : ""});
  }
  step();
}

void pool_actor::step() {
  const auto now = clock::now();
  while (!failures_.empty() && now - failures_.front().when >= context_->options.restart_period) {
    failures_.pop_front();
  }
  for (auto& [id, one] : places_) {
    if (!one.leased) one.worker->review();
  }
  lacks_slot_ = awaits_departure_ = false;
  while (!queue_.empty() && serve(queue_.front())) queue_.pop_front();
  queue_.remove_if(
      [&](waiter& one) { return gives_up_at(one) <= now && answer(one, refusal(one)); });
  if (queue_.empty() || !lacks_slot_) ticket_.reset();
  spare_slot_.reset();
  context_->update([&](pool_snapshot& totals) { totals.queue_depth = queue_.size(); });
  // Only now, so that a caller's next snapshot no longer shows it in the queue.
  for (auto& [promise, content] : std::exchange(answers_, {})) promise.keep(std::move(content));
  set_timer();
  if (!shutdown_ || !places_.empty()) return;
  quit();
  shutdown_->keep({});
}

bool pool_actor::serve(waiter& first) {
  const auto& options = context_->options;
  if (shutdown_) return answer(first, cancelled("the pool was destroyed"));
  const auto census = census_for(*first.request.key);
  const auto decision = admit(options, census);
  switch (decision) {
    case admission::reuse: {
      place* idle = idle_place(first.request.key.get());
      return idle != nullptr && idle->worker->reclaim_slot() ? hand_out(*idle, first)
                                                             : serve(first);
    }
    case admission::start:
      return start_worker(first, census);
    case admission::over_budget:
      return answer(first, failure{failure_kind::memory_budget_exceeded,
                                   "the pool's workers hold " + format_size(census.resident_bytes) +
                                       " of its " + format_size(*options.total_memory_budget) +
                                       " budget; cycle a worker or raise total_memory_budget"});
    case admission::too_many_restarts:
      return answer(first, too_many_restarts(*first.request.key, census.recent_failures));
    default:
      return wait_for_room(decision);
  }
}

bool pool_actor::start_worker(waiter& first, const pool_census& census) {
  const slot_request wanted{.memory = first.request.key->spec->options().memory.value_or(0),
                            .party = context_.get(),
                            .is_for_lease = true};
  if (spare_slot_ && spare_slot_->memory != wanted.memory) spare_slot_.reset();
  auto held = spare_slot_ ? std::move(spare_slot_) : context_->host->slots().try_take(wanted);
  if (!held) return wait_for_slot(wanted, census);
  std::shared_ptr<pool_worker> worker;
  try {
    worker = std::make_shared<pool_worker>(context_, first.request.key, first.request.start_timeout,
                                           std::move(held), address());
  } catch (const std::exception& error) {
    return answer(first, failure{failure_kind::start_failed, explain(error)});
  }
  const auto& actor = worker->handle().actor;
  monitor(actor);
  return hand_out(places_[actor.id()] = {worker}, first);
}

/// The pool's own idle workers give way before those of others.
bool pool_actor::wait_for_slot(const slot_request& wanted, const pool_census& census) {
  auto& slots = context_->host->slots();
  lacks_slot_ = true;
  wait_for_room(make_room(census));
  if (std::exchange(awaited_memory_, wanted.memory) != wanted.memory) ticket_.reset();
  if (!ticket_) {
    ticket_ = slots.wait(wanted, [self = actor_of<pool_actor>{address()}](slot granted) {
      self.tell(&pool_actor::on_slot, std::move(granted));
    });
  }
  awaits_departure_ = awaits_departure_ || slots.is_promised(ticket_);
  return false;
}

bool pool_actor::wait_for_room(admission decision) {
  // Since the census, other work may have had it dismissed.
  place* idle = decision == admission::evict ? idle_place(nullptr) : nullptr;
  if (idle != nullptr) idle->worker->dismiss(restart_reason::evicted);
  awaits_departure_ = decision != admission::exhausted;
  return false;
}

/// A request that would not queue still waits a while for a place that is about to come free.
time_point pool_actor::gives_up_at(const waiter& one) const {
  const auto asked = one.request.queue_wait;
  return later(one.since, awaits_departure_ && asked <= duration{} ? time_to_leave : asked);
}

failure pool_actor::refusal(const waiter& late) const {
  const auto& host = *context_->host;
  if (lacks_slot_ && host.slots().lacks_memory_for(awaited_memory_)) {
    return budget_is_taken(awaited_memory_, *host.options().memory_budget, late.request.queue_wait);
  }
  const auto count =
      lacks_slot_ ? context_->host->slots().count().capacity : context_->options.max_workers;
  auto full = "all " + std::to_string(count) +
              (lacks_slot_ ? " slots of the runtime are taken" : " workers of the pool are leased");
  if (!lacks_slot_ && awaits_departure_) full += " or still shutting down";
  if (late.request.queue_wait > duration{}) {
    return {failure_kind::queue_timeout, full + " after a wait of " +
                                             format_duration(late.request.queue_wait) +
                                             "; release leases sooner or raise queue_wait"};
  }
  if (lacks_slot_) {
    return {failure_kind::parallel_capacity_exceeded, full + "; raise slots or set queue_wait"};
  }
  return {failure_kind::pool_exhausted, full + "; raise max_workers or set queue_wait"};
}

failure pool_actor::too_many_restarts(const worker_key& key, std::size_t failures) const {
  const auto last = std::ranges::find(failures_.rbegin(), failures_.rend(), key.fingerprint(),
                                      &past_failure::whose);
  const bool is_known = last != failures_.rend() && !last->verdict.empty();
  return {failure_kind::restart_limit_exceeded,
          "workers of '" + key.spec->opened.target.name + "' failed " + std::to_string(failures) +
              " times within " + format_duration(context_->options.restart_period) +
              (is_known ? " (" + last->verdict + ")" : "") +
              "; fix the cause or raise max_restarts"};
}

pool_census pool_actor::census_for(const worker_key& key) {
  pool_census census{.has_idle_match = idle_place(&key) != nullptr};
  if (census.has_idle_match) return census;
  census.has_idle_other = idle_place(nullptr) != nullptr;
  census.places_taken = places_.size();
  census.recent_failures = static_cast<std::size_t>(
      std::ranges::count(failures_, key.fingerprint(), &past_failure::whose));
  for (auto& [id, one] : places_) {
    auto& worker = *one.worker;
    if (const auto reason = worker.dismissed_for()) {
      ++census.leaving;
      if (is_failure(*reason) && worker.key().matches(key)) ++census.recent_failures;
    } else if (context_->options.total_memory_budget) {
      census.resident_bytes += worker.sample().value_or(0);
    }
  }
  return census;
}

/// The warmest idle worker with this key; without a key, the one that has been idle longest.
pool_actor::place* pool_actor::idle_place(const worker_key* key) {
  place* best = nullptr;
  for (auto& [id, one] : places_) {
    const auto& worker = *one.worker;
    if (one.leased || worker.dismissed_for() || (key != nullptr && !worker.key().matches(*key))) {
      continue;
    }
    if (best == nullptr || (worker.last_used() > best->worker->last_used()) == (key != nullptr)) {
      best = &one;
    }
  }
  return best;
}

bool pool_actor::hand_out(place& free, waiter& first) {
  free.leased = true;
  free.worker->note_use(0);
  return answer(first, std::make_unique<lease_state>(free.worker, actor_of<pool_actor>{address()}));
}

bool pool_actor::answer(waiter& asker, result<std::unique_ptr<lease_state>> content) {
  answers_.emplace_back(std::move(asker.request.answer), std::move(content));
  return true;
}

void pool_actor::set_timer() {
  auto next = never;
  for (const auto& one : queue_) next = std::min(next, gives_up_at(one));
  if (const auto& limit = context_->options.idle_cycle_after) {
    for (const auto& [id, one] : places_) {
      if (one.leased || one.worker->dismissed_for()) continue;
      next = std::min(next, later(one.worker->last_used(), *limit));
    }
  }
  timer_ = context_->host->events().at(
      next, [self = actor_of<pool_actor>{address()}] { self.tell(&pool_actor::on_timer); });
}

}  // namespace bulkhead::internal
