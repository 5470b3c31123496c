#include "actors/router/probes.hpp"

#include "actors/router/mailboxes.hpp"

namespace bulkhead::internal {
namespace {

/// A worker that is not waiting yet needs no probe: when it waits, it sends one of its own.
void give_probe(routing_state& state, member& to, call_id call, const deadlock_probe& probe) {
  if (to.link.header().wants_probes == 0 || to.is_far_behind()) return;
  state.send_encoded(to, frame_kind::probe, call, probe);
}

/// An actor that waits for a nested run waits for each of the run's tasks.
void pass_to_nested_tasks(routing_state& state, const actor_record& actor, std::uint64_t wait,
                          deadlock_probe probe) {
  const probe_hop here{wait, may_fail::no, actor.label(), "a nested run", "the result", true};
  if (visit(probe, here) != probe_decision::pass_on) return;
  probe.target = {};
  probe.link = 0;
  for (const auto& [number, one] : state.parties) {
    auto* task = dynamic_cast<member*>(one.get());
    if (task != nullptr &&
        std::ranges::count(task->terms.awaited_by, actor.worker->terms.worker) > 0) {
      give_probe(state, *task, no_call, probe);
    }
  }
}

void pass_to_sink(routing_state& state, party& from, call_id call, const deadlock_probe& probe) {
  const auto found = from.passed.find(call);
  if (found == from.passed.end() || found->second->from == nullptr) return;
  const auto& stream = *found->second;
  if (auto* caller = dynamic_cast<member*>(stream.from)) {
    return give_probe(state, *caller, stream.call, probe);
  }
  state.send_encoded(*stream.from, frame_kind::probe, stream.call, probe);
}

/// The actors that keep a message waiting for as long as all of them are busy: a group's members,
/// or the keys that hold all the slots that another key could get.
std::vector<actor_address> actors_in_the_way_of(const actor_record& actor) {
  std::vector<actor_address> all;
  if (actor.group && actor.group->members.size() == actor.group->setup.size) {
    for (const auto& one : actor.group->members) all.push_back(one.first);
  } else if (actor.key && actor.key->set->live.size() >= actor.key->set->setup.most_live) {
    all.assign(actor.key->set->live.begin(), actor.key->set->live.end());
  }
  return all;
}

void pass_to_one_of_several(routing_state& state, const actor_record& awaited,
                            deadlock_probe& probe) {
  const auto actors = actors_in_the_way_of(awaited);
  probe.lacks_slot = probe.lacks_slot || awaited.key;
  std::vector<std::string> labels(actors.size());
  std::ranges::transform(actors, labels.begin(), label_of);
  const auto next = next_of_several(probe, labels);
  if (!next) return;
  probe.target = actors[*next];
  probe.link = 0;
  send_probe(state, state.actors.at(probe.target), no_call, probe);
}

void pass_to_next_of_several(routing_state& state, deadlock_probe& probe) {
  if (state.host != nullptr)
    return state.send_encoded(*state.host, frame_kind::probe, no_call, probe);
  probe.is_for_next = false;
  const auto* actor = state.find_actor(probe.target);
  if (actor != nullptr && !actor->key) actor = state.find_actor(actor->member_of);
  if (actor != nullptr) pass_to_one_of_several(state, *actor, probe);
}

}  // namespace

void route_probe(routing_state& state, party& from, call_id call, deadlock_probe probe) {
  if (probe.is_for_next) return pass_to_next_of_several(state, probe);
  if (probe.is_for_sink) return pass_to_sink(state, from, call, probe);
  // The room that the sender has made may end a wait, which must be known ahead of this probe.
  if (const auto* worker = dynamic_cast<member*>(&from);
      worker != nullptr && worker->actor != nullptr) {
    advance(state, *worker->actor);
  }
  if (probe.link == 0) {
    const auto found = from.calls.find(std::exchange(call, no_call));
    if (found != from.calls.end()) {
      probe.target = found->second->header.target;
      if (found->second->to != nullptr) call = found->second->to_call;
    }
  }
  if (auto* actor = state.find_actor(probe.target)) return send_probe(state, *actor, call, probe);
  if (state.host != nullptr && &from != state.host) {
    state.send_encoded(*state.host, frame_kind::probe, call, probe);
  }
}

void send_probe(routing_state& state, actor_record& actor, call_id call, deadlock_probe& probe) {
  constexpr std::size_t most_parked = 1024;
  if (actor.handing != actor_record::hand_over::complete) {
    if (actor.parked_probes.size() < most_parked) actor.parked_probes.emplace_back(call, probe);
  } else if (actor.worker != nullptr) {
    if (const std::uint64_t wait = actor.worker->link.header().nested_wait; wait != 0) {
      pass_to_nested_tasks(state, actor, wait, probe);
    }
    give_probe(state, *actor.worker, call, probe);
  } else if (actor.server.who != nullptr) {
    state.send_encoded(*actor.server.who, frame_kind::probe, call, probe);
  } else {
    pass_to_one_of_several(state, actor, probe);
  }
}

}  // namespace bulkhead::internal
