#include "actors/router/lifecycle.hpp"

#include "actors/router/direct_links.hpp"
#include "actors/router/groups.hpp"
#include "actors/router/keys.hpp"
#include "actors/router/mailboxes.hpp"
#include "actors/router/names.hpp"
#include "actors/router/probes.hpp"
#include "actors/router/recovery.hpp"
#include "actors/router/requests.hpp"
#include "actors/router/saved_states.hpp"
#include "actors/router/timers.hpp"
#include "libcore/decisions/verdict.hpp"

namespace bulkhead::internal {
namespace {

/// The verdicts of so many ended actors are kept, for those who ask late.
constexpr std::size_t most_remembered = 1024;

std::string encode_down(const actor_address& address, const std::optional<failure>& verdict,
                        bool is_restarting) {
  return detail::encode(
      down{detail::access::make<bulkhead::actor_id>(address), verdict, is_restarting}, own_limits);
}

/// The stamp puts the `down` behind the messages that the actor has sent before its end.
void tell_watcher(routing_state& state, request_ptr watch, const std::string& down, bool is_last) {
  acknowledge(state, *watch, state.next_stamp());
  if (is_last) return answer_request(state, std::move(watch), frame_kind::reply, down);
  if (watch->from != nullptr) state.send(*watch->from, frame_kind::row, watch->call, down);
}

void report_end(routing_state& state, actor_record& actor, const std::optional<failure>& verdict,
                bool is_last) {
  if (actor.watchers.empty()) return;
  const auto& address = actor.terms.address;
  const auto down = encode_down(address, verdict, !is_last || is_wakeable(state, address));
  for (const auto& watch : request_list{actor.watchers}) tell_watcher(state, watch, down, is_last);
}

void report_restart(routing_state& state, actor_record& actor) {
  actor.expects_restart = false;
  report_end(state, actor, *std::exchange(actor.unreported_end, std::nullopt), false);
}

failure linked_actor_failed(const std::string& label, const failure& verdict) {
  auto why = actor_is_down(label, verdict, std::nullopt);
  why.message = "it was linked to " + label + ", which has ended: " + to_string(verdict);
  return why;
}

void break_links(routing_state& state, actor_record& actor, const std::optional<failure>& verdict) {
  for (const auto& [address, is_affected] : std::exchange(actor.linked, {})) {
    auto* other = state.find_actor(address);
    if (other == nullptr) continue;
    other->linked.erase(actor.terms.address);
    if (verdict && is_affected)
      kill_actor(state, *other, linked_actor_failed(actor.label(), *verdict));
  }
}

void leave_family(routing_state& state, actor_record& actor) {
  const auto family = std::exchange(actor.family, nullptr);
  if (!family) return;
  family->children.erase(actor.terms.address);
  if ((family->size = family->children.size()) > 0) return;
  if (family->leaving) answer_request(state, std::move(family->leaving), frame_kind::reply);
  state.chores.push_back(family->on_gone);
}

/// A worker has ended, and the record stays.
void note_end(routing_state& state, actor_record& actor, const std::optional<failure>& verdict) {
  break_links(state, actor, verdict);
  if (actor.key) {
    on_key_ended(state, actor, verdict);
    return report_end(state, actor, verdict, true);
  }
  actor.unreported_end = verdict;
  if (actor.expects_restart) report_restart(state, actor);
}

std::optional<failure> verdict_to_report(const actor_record& actor,
                                         const std::optional<failure>& last_workers) {
  return actor.final_verdict ? actor.final_verdict : last_workers;
}

void answer_spawn(routing_state& state, actor_record& actor) {
  if (!actor.spawn) return;
  answer_request(state, std::move(actor.spawn), frame_kind::reply,
                 detail::encode(actor.terms.address, own_limits));
}

/// Ends the record. `verdict` must not be part of it.
void conclude(routing_state& state, actor_record& actor, const std::optional<failure>& verdict) {
  const auto address = actor.terms.address;
  free_name(state, actor);
  release_state(state, actor);
  forget_key(state, actor);
  answer_spawn(state, actor);
  break_links(state, actor, verdict);
  const bool goes_on_elsewhere = state.host != nullptr && actor.terms.is_supervised;
  auto left = take_all_messages(actor);
  if (!goes_on_elsewhere) fail_unserved(state, actor, std::exchange(left, {}), verdict);
  report_end(state, actor, verdict, true);
  leave_family(state, actor);
  // Keys come and go all the time, and would push out the verdicts of the others.
  if (state.host == nullptr && (verdict || !actor.key)) {
    state.ended[address] = {actor.name, verdict};
    state.ended_order.push_back(address);
  }
  if (state.ended_order.size() > most_remembered) {
    state.ended.erase(state.ended_order.front());
    state.ended_order.pop_front();
  }
  for (const auto& late : actor.successors) {
    if (auto* worker = dynamic_cast<member*>(late.who)) stop_member(state, *worker, cancelled());
  }
  state.actors.erase(address);
  for (const auto& request : left) relay_to_host(state, request);
}

void watch_actor(routing_state& state, const request_ptr& request) {
  const auto& address = request->header.target;
  if (auto* actor = state.find_actor(address)) {
    request->header.target.key = actor->terms.address.key;
    enlist(*actor, request, stage::watching);
    return acknowledge(state, *request, state.next_stamp());
  }
  const auto verdict = remains_of(state, address).verdict;
  tell_watcher(state, request, encode_down(address, verdict, is_wakeable(state, address)), true);
}

void link_actors(routing_state& state, const request_ptr& request) {
  const auto asked = detail::decode<link_request>(request->body, own_limits);
  const auto& address = request->header.target;
  auto* const from = state.find_actor(asked.from);
  auto* const other = state.find_actor(address);
  if (from != nullptr && other != nullptr) {
    from->linked[address] |= asked.is_mutual;
    other->linked[asked.from] = true;
  } else if (const auto [name, verdict] = remains_of(state, address); from != nullptr && verdict) {
    kill_actor(state, *from, linked_actor_failed(label_of_actor(name, address), *verdict));
  }
  answer_request(state, request, frame_kind::reply);
}

void serve_kill(routing_state& state, const request_ptr& request) {
  const bool is_from_host = request->from == state.host;
  if (auto* actor = state.find_actor(request->header.target)) {
    kill_actor(state, *actor,
               is_from_host ? detail::decode<failure>(request->body, own_limits)
                            : cancelled("it was killed"));
  }
  is_from_host ? forget_request(request) : answer_request(state, request, frame_kind::reply);
}

void end_dependants(routing_state& state, member& parent) {
  end_timers(state, parent);
  for (const auto& child : parent.family->children) {
    end_child(state, child, cancelled("its parent has ended"));
  }
}

void serve_members_request(routing_state& state, member& from, const request_ptr& request) {
  if (!from.terms.spawn) throw protocol_error{"a request is out of place"};
  if (request->header.purpose == purpose::spawn) {
    request->stage = stage::spawning;
    request->header.target = {};
    state.chores.emplace_back(
        [spawn = from.terms.spawn, body = std::move(request->body),
         origin = spawn_origin{from.number, request->call}]() mutable { spawn(origin, body); });
    return;
  }
  end_dependants(state, from);
  if (from.family->children.empty()) return answer_request(state, request, frame_kind::reply);
  from.family->leaving = request;
}

}  // namespace

void serve_life_request(routing_state& state, const request_ptr& request) {
  switch (request->header.purpose) {
    case purpose::kill:
      return serve_kill(state, request);
    case purpose::watch:
      return watch_actor(state, request);
    case purpose::link:
      return link_actors(state, request);
    default:
      return serve_members_request(state, dynamic_cast<member&>(*request->from), request);
  }
}

result<actor_address> add_actor(routing_state& state, actor_setup setup) {
  if (setup.keys) return add_key_set(state, std::move(setup));
  auto address = setup.terms.address;
  auto* parent = setup.origin ? state.find_party<member>(setup.origin->parent) : nullptr;
  if (setup.origin && (parent == nullptr || !parent->calls.contains(setup.origin->call))) {
    return cancelled("its parent no longer wants it");
  }
  if (state.host == nullptr) {
    if (auto taken = take_name(state, setup.terms, parent != nullptr)) return std::move(*taken);
  }
  state.ended.erase(address);
  const auto [at, is_new] = state.actors.try_emplace(
      address, actor_record{std::move(setup.terms), std::move(setup.name)});
  auto& added = at->second;
  added.is_closing = added.is_stopping = false;
  added.final_verdict.reset();
  if (added.server.who == nullptr) drop_signals(added);
  if (!is_new) return address;
  added.has_keeper = true;
  added.cancel_start = std::move(setup.cancel_start);
  added.path = std::move(setup.path);
  added.is_temporary = setup.is_temporary;
  added.member_of = std::move(setup.member_of);
  if (setup.group) added.group = std::make_unique<group_record>(group_record{*setup.group});
  if (parent == nullptr) return address;
  parent->calls.at(setup.origin->call)->header.target = address;
  added.family = parent->family;
  added.family->children.insert(address);
  ++added.family->size;
  return address;
}

void attach_server(routing_state& state, actor_record& actor, const actor_server& server) {
  if (actor.server.who != nullptr) return actor.successors.push_back(server);
  if (actor.unreported_end) report_restart(state, actor);
  actor.server = server;
  actor.worker = dynamic_cast<member*>(server.who);
  const auto tell_agent = [&](bool is_last) {
    state.send_encoded(*server.who, frame_kind::hand_over, server.worker,
                       hand_over_step{actor.terms.address, is_last});
  };
  if (actor.worker == nullptr) {
    tell_agent(false);
    advance(state, actor);
    tell_agent(true);
  } else {
    actor.worker->actor = &actor;
    actor.turns = {.awaits_turn = actor.terms.method_timeout.has_value()};
    if (!actor.queued.empty()) {
      actor.worker->link.header().held_back = actor.queued.front()->header.stamp;
    }
    if (state.host != nullptr) {
      actor.handing = actor_record::hand_over::awaited;
      state.send_encoded(*state.host, frame_kind::located, server.worker,
                         located_actor{actor.terms, actor.name, actor.has_keeper});
    }
    advance(state, actor);
  }
  if (actor.key) on_key_started(state, actor);
  join_group(state, actor);
  if (actor.pending_kill) kill_actor(state, actor, *actor.pending_kill);
}

void complete_hand_over(routing_state& state, actor_record& actor) {
  actor.handing = actor_record::hand_over::complete;
  advance(state, actor);
  answer_spawn(state, actor);
  for (auto& [call, probe] : std::exchange(actor.parked_probes, {})) {
    send_probe(state, actor, call, probe);
  }
}

void detach_server(routing_state& state, actor_record& actor, const actor_server& server,
                   const std::optional<failure>& verdict, bool is_lost) {
  const auto is_same = [&](const actor_server& one) {
    return one.who == server.who && (is_lost || one.worker == server.worker);
  };
  std::erase_if(actor.successors, is_same);
  if (!is_same(actor.server)) return;
  const bool was_here = actor.worker != nullptr;
  recover_messages(state, actor, verdict, is_lost);
  if (state.host != nullptr) {
    state.send(*state.host, frame_kind::ended, server.worker,
               encode_down(actor.terms.address, verdict, false));
    return conclude(state, actor, verdict);
  }
  // The keeper of a worker on a node holds a slot of the host's. It closes the actor after that.
  const bool awaits_keeper =
      actor.has_keeper && !actor.is_closing && (actor.terms.is_supervised || !was_here);
  leave_group(state, actor);
  if (!awaits_keeper) return conclude(state, actor, verdict_to_report(actor, verdict));
  if (!actor.terms.is_supervised || actor.is_temporary) {
    free_name(state, actor);
    release_state(state, actor);
  }
  note_end(state, actor, verdict);
  if (actor.successors.empty()) return advance(state, actor);
  const auto next = actor.successors.front();
  actor.successors.pop_front();
  attach_server(state, actor, next);
}

void expect_restart(routing_state& state, actor_record& actor) {
  if (actor.unreported_end) return report_restart(state, actor);
  actor.expects_restart =
      actor.server.who != nullptr || (actor.group && !actor.group->members.empty());
}

void on_group_end(routing_state& state, actor_record& group,
                  const std::optional<failure>& verdict) {
  note_group_end(group);
  note_end(state, group, verdict);
}

void close_actor(routing_state& state, actor_record& actor, const std::optional<failure>& verdict) {
  actor.is_closing = true;
  if (verdict && verdict->kind == failure_kind::restart_limit_exceeded)
    actor.final_verdict = verdict;
  if (actor.server.who != nullptr) return free_name(state, actor);
  conclude(state, actor, verdict_to_report(actor, actor.unreported_end.value_or(verdict)));
}

void kill_actor(routing_state& state, actor_record& actor, const failure& why) {
  if (actor.keys) return end_key_set(state, actor, why);
  if (actor.group) return state.chores.push_back([end = actor.group->setup.end] { end(true); });
  if (actor.worker != nullptr) return stop_member(state, *actor.worker, why);
  if (actor.server.who != nullptr) {
    const auto order = std::make_shared<routed_request>(
        routed_request{{.purpose = purpose::kill, .target = actor.terms.address},
                       detail::encode(why, own_limits)});
    return pass_request(state, order, *actor.server.who, false);
  }
  if (!actor.terms.is_supervised) actor.pending_kill = why;
}

void end_child(routing_state& state, const actor_address& child, const failure& why) {
  auto* actor = state.find_actor(child);
  if (actor == nullptr) return;
  kill_actor(state, *actor, why);
  if (actor->cancel_start) state.chores.push_back(actor->cancel_start);
}

void stop_member(routing_state& state, member& one, const failure& why) {
  if (one.stopped_for) return;
  one.stopped_for = why;
  one.link.header().turn = router_link_header::overdue;
  // A thread's waits are ended too. That comes second, or the worker could end in good order before
  // the stop is on record.
  state.chores.emplace_back(
      [stopped = std::static_pointer_cast<member>(state.parties.at(one.number)), why] {
        if (stopped->terms.stop) stopped->terms.stop(why);
        if (!stopped->terms.is_thread) return;
        stopped->link.header().is_closed = router_link_header::member_is_stopped;
        stopped->link.ring_peer();
      });
}

void remove_party(routing_state& state, party& gone, const std::optional<failure>& verdict) {
  auto* const worker = dynamic_cast<member*>(&gone);
  std::vector<actor_address> served;
  if (worker != nullptr) {
    if (worker->terms.actor) served.push_back(worker->terms.actor->address);
    orphan_links(state, *worker);
    end_timers(state, *worker);
  } else {
    for (const auto& [address, actor] : state.actors) served.push_back(address);
  }
  abandon_requests(state, gone);
  for (const auto& address : served) {
    if (auto* actor = state.find_actor(address)) {
      detach_server(state, *actor, {&gone, gone.number}, verdict, worker == nullptr);
    }
  }
  if (worker != nullptr) end_dependants(state, *worker);
  while (!gone.passed.empty()) {
    fail_request(state, gone.passed.begin()->second, verdict.value_or(runtime_gone()));
  }
  state.parties.erase(party_number{gone.number});
}

ended_actor remains_of(const routing_state& state, const actor_address& address) {
  if (const auto found = state.ended.find(address); found != state.ended.end())
    return found->second;
  if (address.key) return {};
  return {{},
          failure{failure_kind::actor_down,
                  "so many actors have ended since that its verdict is forgotten"}};
}

void report_lost_messages(routing_state& state, const std::string& name,
                          const actor_address& address, const std::optional<failure>& verdict,
                          std::size_t count) {
  auto why = actor_is_down(label_of_actor(name, address), verdict, std::nullopt);
  why.message = std::to_string(count) + (count == 1 ? " message was" : " messages were") +
                " accepted and will not be served, because " + why.message;
  why.detail["messages"] = count;
  report_unanswered(state, {name, {}, std::move(why), key_of(address)});
}

}  // namespace bulkhead::internal
