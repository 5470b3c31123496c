#include "actors/pool/pool_actor.hpp"

#include <algorithm>

#include "actors/pool/connection_plan.hpp"

namespace bulkhead::internal {

pool_actor::~pool_actor() {
  for (auto& [id, one] : members_) one.worker->dismiss(restart_reason::shutdown);
  context_->update([](pool_snapshot& totals) { totals.queue_depth = 0; });
}

void pool_actor::on_start() {
  watching_nodes_ = context_->core->nodes().watch(
      [self = actor_of<pool_actor>{address()}] { self.tell(&pool_actor::step); });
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

void pool_actor::on_release(actor_number which) {
  if (const auto found = members_.find(which); found != members_.end()) {
    found->second.leased = false;
    found->second.worker->note_use(0);
  }
  step();
}

void pool_actor::on_slot(machine where, slot granted) {
  slot_waits_.clear();
  spare_slot_ = {std::move(where), std::move(granted)};
  step();
}

void pool_actor::on_shutdown(pending_answer<void>::promise done) {
  shutdown_.emplace(std::move(done));
  for (auto& [id, one] : members_) one.worker->dismiss(restart_reason::shutdown);
  step();
}

void pool_actor::on_down(actor_number which, const caf::error& /*reason*/) {
  const auto gone = members_.extract(which);
  if (!gone) return;
  auto& worker = *gone.mapped().worker;
  worker.review();
  if (is_failure(worker.dismissed_for().value_or(restart_reason::crash))) note_failure(worker);
  step();
}

/// The workers that were lost with one node count as one failure.
void pool_actor::note_failure(const pool_worker& worker) {
  const auto whose = worker.key().fingerprint();
  const auto lost_with =
      worker.dismissed_for() == restart_reason::node_lost ? worker.agent() : nullptr;
  const auto is_the_same_loss = [&](const past_failure& one) {
    return one.whose == whose && !one.lost_with.owner_before(lost_with) &&
           !lost_with.owner_before(one.lost_with);
  };
  if (lost_with && std::ranges::any_of(failures_, is_the_same_loss)) return;
  const auto* ending = worker.control().ending();
  failures_.push_back({clock::now(), whose,
                       ending != nullptr && ending->verdict ? to_string(*ending->verdict) : "",
                       lost_with});
}

void pool_actor::step() {
  const auto now = clock::now();
  while (!failures_.empty() && now - failures_.front().when >= context_->options.restart_period) {
    failures_.pop_front();
  }
  for (auto& [id, one] : members_) {
    if (one.leased) continue;
    one.worker->review();
    const auto how = one.worker->key().spec->options().isolation;
    if (is_being_drained(*context_->core, one.worker->agent().get(), how)) {
      one.worker->dismiss(restart_reason::evicted);
    }
  }
  lacks_slot_ = awaits_departure_ = false;
  awaits_nodes_until_.reset();
  while (!queue_.empty() && serve(queue_.front())) queue_.pop_front();
  queue_.remove_if(
      [&](waiter& one) { return gives_up_at(one) <= now && answer(one, refusal(one)); });
  if (queue_.empty() || !lacks_slot_) slot_waits_.clear();
  spare_slot_.reset();
  context_->update([&](pool_snapshot& totals) { totals.queue_depth = queue_.size(); });
  // Answer only now, so that a caller's next snapshot does not show its request as queued.
  for (auto& [promise, content] : std::exchange(answers_, {})) promise.keep(std::move(content));
  set_timer();
  if (!shutdown_ || !members_.empty()) return;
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
      member* idle = idle_member(first.request.key.get());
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

std::vector<machine> pool_actor::machines_for(waiter& first) {
  const auto& core = *context_->core;
  const auto& options = first.request.key->spec->options();
  auto found = survey_machines(core, options.on, options.isolation, first.since);
  const bool has_none = found.machines.empty();
  // Workers stay where they start, so they do not all go to the node that happens to answer first.
  if (found.is_pending && (has_none || clock::now() < found.settles_at)) {
    awaits_nodes_until_ = has_none ? never : found.settles_at;
    return {};
  }
  const auto needs = needs_of(options);
  auto possible = possible_machines(std::move(found.machines), needs);
  if (possible.empty()) {
    answer(first, has_none ? core.nodes().why_none(options.on) : too_large_for_any_machine(needs));
  }
  return possible;
}

bool pool_actor::start_worker(waiter& first, const pool_census& census) {
  const auto machines = machines_for(first);
  if (machines.empty()) return !awaits_nodes_until_;
  const auto& opened = first.request.key->spec->opened;
  const slot_request wanted{.memory = opened.options.memory.value_or(0),
                            .party = context_.get(),
                            .is_for_lease = true,
                            .is_awaited = opened.actor && opened.actor->is_awaited};
  if (auto spare = std::exchange(spare_slot_, std::nullopt);
      spare && spare->second->memory == wanted.memory &&
      std::ranges::count(machines, spare->first.slots, &machine::slots) > 0) {
    return start_worker_at(spare->first, std::move(spare->second), first);
  }
  for (const auto& where : machines) {
    if (auto held = where.slots->try_take(wanted))
      return start_worker_at(where, std::move(held), first);
  }
  return wait_for_slot(wanted, machines, census);
}

bool pool_actor::start_worker_at(const machine& where, slot held, waiter& first) {
  const auto& [id, wanted, start_timeout, queue_wait, promise] = first.request;
  const auto& options = context_->options;
  connection_plan plan{nullptr,    wanted->argument->bytes,       start_timeout,
                       queue_wait, options.worker_memory_ceiling, address()};
  if (options.total_memory_budget) plan.sampled_up_to = plan.sampled_up_to.value_or(0);
  plan.on_queueing = [context = context_](bool is_queued) {
    is_queued ? ++context->queued_on_nodes : --context->queued_on_nodes;
  };
  const slot::weak_type lent = held;
  std::unique_ptr<worker_connection> connection;
  std::shared_ptr<const worker_key> key;
  try {
    key = wanted->for_start();
    plan.spec = key->spec;
    connection = where.agent
                     ? start_remote_connection(context_->core, where.agent, plan, std::move(held))
                     : start_local_connection(context_->core, plan, std::move(held));
  } catch (const std::exception& error) {
    return answer(first, failure{failure_kind::start_failed, explain(error)});
  }
  if (!connection) return serve(first);  // The node has just been lost or drained.
  const auto actor = connection->control().actor;
  monitor(actor);
  auto worker = std::make_shared<pool_worker>(context_, key, where, lent, std::move(connection));
  worker->shut_down_with_runtime();
  return hand_out(members_[actor.id()] = {std::move(worker)}, first);
}

/// The pool's own idle workers give way first. Other work's idle workers do so on only one machine.
bool pool_actor::wait_for_slot(const slot_request& wanted, const std::vector<machine>& machines,
                               const pool_census& census) {
  lacks_slot_ = true;
  wait_for_room(make_room(census));
  if (std::exchange(awaited_memory_, wanted.memory) != wanted.memory) slot_waits_.clear();
  std::erase_if(slot_waits_, [&](const auto& one) {
    return std::ranges::count(machines, one.first, &machine::slots) == 0;
  });
  const auto is_promised = [](const auto& one) {
    return one.first->is_promised(one.second.position);
  };
  bool has_promise = std::ranges::any_of(slot_waits_, is_promised);
  for (const auto& where : machines) {
    if (has_promise || slot_waits_.contains(where.slots)) continue;
    auto position =
        where.slots->wait(wanted, [self = actor_of<pool_actor>{address()}, where](slot granted) {
          self.tell(&pool_actor::on_slot, where, std::move(granted));
        });
    has_promise =
        is_promised(*slot_waits_.emplace(where.slots, slot_wait{where, std::move(position)}).first);
  }
  awaits_departure_ = awaits_departure_ || has_promise;
  return false;
}

bool pool_actor::wait_for_room(admission decision) {
  // Other work may have dismissed the idle worker since the census.
  member* idle = decision == admission::evict ? idle_member(nullptr) : nullptr;
  if (idle != nullptr) idle->worker->dismiss(restart_reason::evicted);
  awaits_departure_ = decision != admission::exhausted;
  return false;
}

/// A request that would not queue still waits a while for a worker that is about to leave.
time_point pool_actor::gives_up_at(const waiter& one) const {
  if (awaits_nodes_until_) return never;
  const auto asked = one.request.queue_wait;
  return later(one.since, awaits_departure_ && asked <= duration{} ? time_to_leave : asked);
}

failure pool_actor::refusal(const waiter& late) const {
  std::size_t slots = 0;
  for (const auto& [key, wait] : slot_waits_) {
    const auto& where = wait.where;
    if (lacks_slot_ && where.slots->lacks_memory_for(awaited_memory_)) {
      return budget_is_taken(awaited_memory_, where.capacity.memory, late.request.queue_wait);
    }
    slots += where.capacity.slots;
  }
  const auto count = lacks_slot_ ? slots : context_->options.max_workers;
  auto full = "all " + std::to_string(count) +
              (lacks_slot_ ? " slots of the runtime are taken" : " workers of the pool are leased");
  if (!lacks_slot_ && awaits_departure_) full += " or still shutting down";
  if (late.request.queue_wait > duration{}) {
    return {failure_kind::queue_timeout,
            full + " after a wait of " + format_duration(late.request.queue_wait) +
                (lacks_slot_ ? "; raise slots or queue_wait"
                             : "; release leases sooner or raise queue_wait")};
  }
  if (lacks_slot_) {
    return {failure_kind::parallel_capacity_exceeded,
            full + (late.request.key->spec->parent != 0 ? "; raise slots"
                                                        : "; raise slots or set queue_wait")};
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
  pool_census census{.has_idle_match = idle_member(&key) != nullptr};
  if (census.has_idle_match) return census;
  census.has_idle_other = idle_member(nullptr) != nullptr;
  census.places_taken = members_.size();
  census.recent_failures = static_cast<std::size_t>(
      std::ranges::count(failures_, key.fingerprint(), &past_failure::whose));
  for (auto& [id, one] : members_) {
    auto& worker = *one.worker;
    if (const auto reason = worker.dismissed_for()) {
      ++census.leaving;
      const bool counts = is_failure(*reason) && reason != restart_reason::node_lost;
      if (counts && worker.key().matches(key)) ++census.recent_failures;
    } else if (context_->options.total_memory_budget) {
      census.resident_bytes += worker.sample().value_or(0);
    }
  }
  return census;
}

/// The warmest idle worker with this key; without a key, the one that has been idle longest.
pool_actor::member* pool_actor::idle_member(const worker_key* key) {
  member* best = nullptr;
  for (auto& [id, one] : members_) {
    const auto& worker = *one.worker;
    const bool is_lost = worker.agent() && worker.agent()->is_lost();
    if (one.leased || is_lost || worker.dismissed_for() ||
        (key != nullptr && !worker.key().matches(*key))) {
      continue;
    }
    if (best == nullptr || (worker.last_used() > best->worker->last_used()) == (key != nullptr)) {
      best = &one;
    }
  }
  return best;
}

bool pool_actor::hand_out(member& free, waiter& first) {
  free.leased = true;
  free.worker->note_use(0);
  return answer(first, std::make_unique<lease_state>(free.worker, actor_of<pool_actor>{address()}));
}

bool pool_actor::answer(waiter& asker, result<std::unique_ptr<lease_state>> content) {
  answers_.emplace_back(std::move(asker.request.answer), std::move(content));
  return true;
}

void pool_actor::set_timer() {
  auto next = awaits_nodes_until_.value_or(never);
  for (const auto& one : queue_) next = std::min(next, gives_up_at(one));
  if (const auto& limit = context_->options.idle_cycle_after) {
    for (const auto& [id, one] : members_) {
      if (one.leased || one.worker->dismissed_for()) continue;
      next = std::min(next, later(one.worker->last_used(), *limit));
    }
  }
  timer_ = context_->core->events().at(
      next, [self = actor_of<pool_actor>{address()}] { self.tell(&pool_actor::step); });
}

}  // namespace bulkhead::internal
