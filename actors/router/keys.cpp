#include "actors/router/keys.hpp"

#include "actors/router/lifecycle.hpp"
#include "actors/router/mailboxes.hpp"
#include "actors/router/recovery.hpp"
#include "actors/router/requests.hpp"
#include "libcore/decisions/verdict.hpp"
#include "libcore/values/siphash.hpp"

namespace bulkhead::internal {
namespace {

/// More keepers would only lengthen the queue for slots, and each costs much more than a record.
constexpr std::size_t most_starting = 16;

/// Workers that end before their first message must not be started for ever.
constexpr std::size_t most_starts_for_one_message = 3;

request_ptr oldest_message(const actor_record& actor) {
  for (const auto* list : {&actor.queued, &actor.reserved, &actor.parked}) {
    for (const auto& request : *list) {
      if (request->header.purpose != purpose::stop && !request->is_signal()) return request;
    }
  }
  return nullptr;
}

void count_waiting_bytes(actor_record& actor) {
  auto& key = *actor.key;
  const auto bytes = key.place && actor.held.messages > 0
                         ? weight_of_key(actor.terms.address) + actor.held.bytes
                         : 0;
  key.set->waiting_bytes += bytes - std::exchange(key.counted_bytes, bytes);
}

void join_waiting(routing_state& state, actor_record& actor) {
  auto& set = *actor.key->set;
  auto& line = set.line_for(actor.terms);
  actor.key->place = line.insert(line.end(), actor.terms.address);
  count_waiting_bytes(actor);
  state.note_due(set.address);
}

void leave_waiting(actor_record& actor) {
  auto& key = *actor.key;
  if (const auto place = std::exchange(key.place, std::nullopt)) {
    key.set->line_for(actor.terms).erase(*place);
  }
  count_waiting_bytes(actor);
}

void end_starting(routing_state& state, key_record& key) {
  if (!std::exchange(key.is_starting, false)) return;
  --key.set->starting;
  state.note_due(key.set->address);
}

/// A keeper's functions may own what must not be destroyed under the router's mutex.
void drop_keeper(routing_state& state, key_record& key) {
  end_starting(state, key);
  if (key.keeper) state.chores.emplace_back([dropped = std::exchange(key.keeper, {})] {});
}

void give_keeper(routing_state& state, actor_record& actor) {
  auto& key = *actor.key;
  leave_waiting(actor);
  const auto oldest = oldest_message(actor);
  key.starts = std::exchange(key.woken_for, oldest).lock() == oldest ? key.starts + 1 : 1;
  if (key.starts > most_starts_for_one_message) {
    key.start_failure = actor_is_down(actor.label(), key.verdict, false);
    key.start_failure->message += "; " + std::to_string(most_starts_for_one_message) +
                                  " workers in a row ended before their first message";
  } else if (oldest && !key.set->kill_verdict) {
    key.keeper = key.set->setup.new_keeper(actor.terms);
    key.is_starting = true;
    ++key.set->starting;
    state.chores.push_back(key.keeper->start);
  }
  actor.terms.is_awaited = false;
  advance(state, actor);
}

void end_key(routing_state& state, actor_record& actor) {
  const auto& key = *actor.key;
  const auto& verdict = key.set->kill_verdict;
  actor.is_stopping = true;
  if (actor.server.who != nullptr) {
    return verdict ? kill_actor(state, actor, *verdict) : drain_actor(state, actor);
  }
  if (verdict && key.keeper) state.chores.push_back(key.keeper->cancel_start);
  advance(state, actor);
}

}  // namespace

result<actor_address> add_key_set(routing_state& state, actor_setup setup) {
  auto address = setup.terms.address;
  auto& set = state.key_sets[address.behaviour];
  if (set && !set->is_stopping && set->setup.options == setup.keys->options) return set->address;
  if (set) {
    return invalid_request("the behaviour '" + setup.name + "' has keyed actors already, " +
                           (set->is_stopping ? "which are still ending" : "with other options") +
                           "; use those, or stop them and wait for ended()");
  }
  set = std::make_shared<key_set>(key_set{std::move(*setup.keys), address});
  set->most_waiting_bytes = std::max(setup.terms.bounds.bytes, bounds_of({}).bytes);
  state.actors.emplace(address, actor_record{std::move(setup.terms), std::move(setup.name)})
      .first->second.keys = set;
  return address;
}

void end_key_set(routing_state& state, actor_record& all, std::optional<failure> kill_verdict) {
  auto& set = *all.keys;
  if (set.kill_verdict || (set.is_stopping && !kill_verdict)) return;
  set.is_stopping = true;
  set.kill_verdict = std::move(kill_verdict);
  for (const auto& address : set.keys) end_key(state, state.actors.at(address));
  state.note_due(set.address);
}

bool is_wakeable(const routing_state& state, const actor_address& address) {
  const auto found = state.key_sets.find(address.behaviour);
  if (!address.key || found == state.key_sets.end()) return false;
  const auto& set = *found->second;
  return !set.is_stopping && address.runtime == set.address.runtime &&
         address.secret == siphash128(set.address.secret, *address.key);
}

actor_record& add_key(routing_state& state, const actor_address& address) {
  const auto& set = state.key_sets.at(address.behaviour);
  const auto& all = state.actors.at(set->address);
  auto& actor = state.actors.emplace(address, actor_record{all.terms, all.name}).first->second;
  actor.terms.address = address;
  actor.has_keeper = true;
  actor.key = std::make_unique<key_record>(key_record{set});
  set->keys.insert(address);
  state.ended.erase(address);
  join_waiting(state, actor);
  return actor;
}

bool fits_among_waiting_keys(const actor_record& actor, std::size_t weight) {
  if (!actor.key || !actor.key->place) return true;
  const auto& set = *actor.key->set;
  return set.waiting_bytes == 0 || set.waiting_bytes + weight <= set.most_waiting_bytes;
}

failure too_many_waiting_keys(const actor_record& actor) {
  const auto& set = *actor.key->set;
  return {.kind = failure_kind::mailbox_full,
          .message = std::to_string(set.waiting.size() + set.awaited.size()) + " keys of '" +
                     actor.name + "' are waiting to start, which takes " +
                     format_size(set.waiting_bytes) +
                     "; try again later, wait for room with send or call, or raise .mailbox",
          .began = false};
}

void note_awaited_key(routing_state& state, actor_record& actor) {
  if (actor.terms.is_awaited) return;
  const bool is_in_line = actor.key->place.has_value();
  leave_waiting(actor);
  actor.terms.is_awaited = true;
  if (is_in_line) join_waiting(state, actor);
}

void note_keys_mailbox(routing_state& state, actor_record& actor) {
  count_waiting_bytes(actor);
  state.note_due(actor.terms.address);
}

void attend_to_key(routing_state& state, actor_record& actor) {
  auto& key = *actor.key;
  if (key.keeper || actor.server.who != nullptr) return;
  if (const auto& verdict = key.set->kill_verdict) return close_actor(state, actor, verdict);
  if (auto why = std::exchange(key.start_failure, std::nullopt)) {
    key.verdict = why;
    why->began = false;
    fail_unserved(state, actor, take_all_messages(actor), key.verdict, why);
  }
  if (!oldest_message(actor)) return close_actor(state, actor, std::optional{key.verdict});
  if (!key.place) join_waiting(state, actor);
}

void attend_to_key_set(routing_state& state, actor_record& all) {
  auto& set = *all.keys;
  while (set.starting < 2 * most_starting && !set.awaited.empty()) {
    give_keeper(state, state.actors.at(set.awaited.front()));
  }
  while (set.starting < most_starting && !set.waiting.empty()) {
    give_keeper(state, state.actors.at(set.waiting.front()));
  }
  if (!set.is_stopping || !set.keys.empty()) return;
  close_actor(state, all, std::optional{set.kill_verdict ? set.kill_verdict : set.failed_end});
}

void on_key_started(routing_state& state, actor_record& actor) {
  auto& set = *actor.key->set;
  leave_waiting(actor);
  end_starting(state, *actor.key);
  set.live.insert(actor.terms.address);
  send_signal(state, actor, router_signal::ping);
  if (set.is_stopping) end_key(state, actor);
}

void on_key_activity(routing_state& state, const actor_record& actor, bool is_active) {
  if (!actor.key || !actor.key->keeper) return;
  state.chores.emplace_back([set = actor.key->keeper->set_active, is_active] { set(is_active); });
}

void ask_to_give_way(routing_state& state, actor_record& actor) {
  if (actor.server.who == nullptr || std::exchange(actor.key->is_asked_to_give_way, true)) return;
  send_signal(state, actor, router_signal::give_way);
}

void on_key_ended(routing_state& state, actor_record& actor,
                  const std::optional<failure>& verdict) {
  actor.key->set->live.erase(actor.terms.address);
  actor.key->verdict = verdict;
  actor.key->is_asked_to_give_way = false;
  // A stop was meant for the worker that has ended.
  for (const auto& request : request_list{actor.queued}) {
    if (request->header.purpose == purpose::stop) forget_request(request);
  }
  state.note_due(actor.terms.address);
}

void on_key_vacated(routing_state& state, actor_record& actor,
                    std::optional<failure> start_failure) {
  drop_keeper(state, *actor.key);
  actor.key->start_failure = std::move(start_failure);
  state.note_due(actor.terms.address);
}

void forget_key(routing_state& state, actor_record& actor) {
  if (actor.keys) state.key_sets.erase(actor.terms.address.behaviour);
  if (!actor.key) return;
  auto& set = *actor.key->set;
  if (set.is_stopping && !set.failed_end && actor.key->verdict) {
    set.failed_end = actor.key->verdict;
    set.failed_end->message = actor.label() + ": " + set.failed_end->message;
  }
  leave_waiting(actor);
  drop_keeper(state, *actor.key);
  set.keys.erase(actor.terms.address);
  set.live.erase(actor.terms.address);
  state.note_due(set.address);
}

}  // namespace bulkhead::internal
