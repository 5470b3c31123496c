#include "actors/router/saved_states.hpp"

#include "actors/router/lifecycle.hpp"
#include "actors/router/requests.hpp"
#include "libcore/decisions/verdict.hpp"

namespace bulkhead::internal {
namespace {

result<state_owner> owner_for(const actor_record& actor) {
  const auto& terms = actor.terms;
  if (actor.member_of != actor_address{}) {
    return invalid_request("a member of a group has no saved state; keep that in another actor");
  }
  if (terms.address.key) return state_owner{"key", actor.name, *terms.address.key};
  if (!terms.given_name.empty()) return state_owner{"name", {}, terms.given_name};
  if (!actor.path.empty()) return state_owner{"path", {}, actor.path};
  return invalid_request(
      "saved state belongs to a key, a name or a supervisor's child, and this actor has none; set "
      ".name among its options");
}

bool has_sent(const actor_server& worker, const routed_request& request) {
  return worker.who == request.from && worker.worker == request.header.worker;
}

failure worker_was_replaced() { return cancelled("the worker is no longer the actor's"); }

void keep_in_memory(routing_state& state, const state_owner& owner, std::string packed) {
  if (packed.empty()) {
    state.states.erase(owner);
  } else {
    state.states[owner] = std::move(packed);
  }
}

void answer_restore(routing_state& state, const request_ptr& request, result<std::string> packed) {
  if (!packed) return fail_request(state, request, packed.error());
  const bool is_here = dynamic_cast<member*>(request->from) != nullptr;
  if (!is_here && packed->size() > state.limits.bytes) {
    return fail_request(
        state, request,
        invalid_request("the saved state has " + format_size(packed->size()) +
                        ", which is too large to send to a node; raise max_message_bytes"));
  }
  answer_request(state, request, frame_kind::reply,
                 detail::encode(restored_state{is_here && !state.to_state_file, std::move(*packed)},
                                own_limits));
}

/// The object in the worker is ahead of its saved state, and only a restart brings the two
/// together.
void answer_save(routing_state& state, const request_ptr& request, result<std::string> written) {
  if (written) return answer_request(state, request, frame_kind::reply);
  auto* actor = state.find_actor(request->header.target);
  if (actor != nullptr && request->from != nullptr && has_sent(actor->server, *request)) {
    kill_actor(state, *actor, written.error());
  }
  fail_request(state, request, written.error());
}

void use_state_file(routing_state& state, const request_ptr& request, state_job job) {
  const auto answer = job.written ? answer_save : answer_restore;
  job.done = [enter = state.enter, request, answer](result<std::string> outcome) {
    enter([&](routing_state& then) { answer(then, request, std::move(outcome)); });
  };
  state.to_state_file(std::move(job));
}

}  // namespace

void restore_state(routing_state& state, const request_ptr& request) {
  auto* actor = state.find_actor(request->header.target);
  if (actor == nullptr || !has_sent(actor->server, *request)) {
    const auto is_sender = [&](const actor_server& one) { return has_sent(one, *request); };
    if (actor == nullptr || std::ranges::none_of(actor->successors, is_sender)) {
      return fail_request(state, request, worker_was_replaced());
    }
    return state.waiting_restores.push_back(request);
  }
  const auto owner = owner_for(*actor);
  if (!owner) return fail_request(state, request, owner.error());
  const auto& holder = state.state_holders.try_emplace(*owner, actor->terms.address).first->second;
  if (holder != actor->terms.address) {
    if (state.actors.at(holder).is_closing) return state.waiting_restores.push_back(request);
    return fail_request(state, request,
                        invalid_request("another actor is using the state of " + owner->label() +
                                        "; give one of the two another path, or a .name"));
  }
  actor->held_state = *owner;
  if (state.to_state_file) return use_state_file(state, request, {*owner, std::nullopt, {}});
  const auto found = state.states.find(*owner);
  answer_restore(state, request, found != state.states.end() ? found->second : std::string{});
}

void save_state(routing_state& state, const request_ptr& request) {
  if (!request->body.empty()) unpack_state(request->body);
  const auto* actor = state.find_actor(request->header.target);
  if (actor == nullptr || !actor->held_state || !has_sent(actor->server, *request)) {
    return fail_request(state, request, worker_was_replaced());
  }
  if (state.to_state_file) {
    return use_state_file(state, request, {*actor->held_state, std::move(request->body), {}});
  }
  keep_in_memory(state, *actor->held_state, std::move(request->body));
  answer_request(state, request, frame_kind::reply);
}

void commit_by_frame(routing_state& state, const member& from, std::string packed) {
  if (from.actor == nullptr || !from.actor->held_state || state.to_state_file) {
    throw protocol_error{"it saved state that it does not have"};
  }
  if (!packed.empty()) unpack_state(packed);
  keep_in_memory(state, *from.actor->held_state, std::move(packed));
}

void release_state(routing_state& state, actor_record& actor) {
  if (const auto owner = std::exchange(actor.held_state, std::nullopt)) {
    state.state_holders.erase(*owner);
  }
}

void retry_restores(routing_state& state) {
  for (const auto& request : std::exchange(state.waiting_restores, {})) {
    if (request->from != nullptr) restore_state(state, request);
  }
}

}  // namespace bulkhead::internal
