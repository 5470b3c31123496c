#include "actors/router/names.hpp"

#include "actors/router/requests.hpp"
#include "libcore/decisions/verdict.hpp"

namespace bulkhead::internal {
namespace {

failure name_is_taken(const std::string& name) {
  return invalid_request("duplicate name: another actor is called '" + name +
                         "'; choose another name, or wait until that actor has ended");
}

}  // namespace

std::optional<failure> take_name(routing_state& state, const actor_terms& terms, bool is_child) {
  const auto& name = terms.given_name;
  if (name.empty()) return std::nullopt;
  if (is_child) state.reserved_names.erase(name);
  if (state.reserved_names.contains(name) ||
      state.names.try_emplace(name, terms.address).first->second != terms.address) {
    return name_is_taken(name);
  }
  return std::nullopt;
}

void free_name(routing_state& state, const actor_record& actor) {
  const auto found = state.names.find(actor.terms.given_name);
  if (found != state.names.end() && found->second == actor.terms.address) state.names.erase(found);
}

void find_name(routing_state& state, const request_ptr& request) {
  if (const auto found = state.names.find(request->body); found != state.names.end()) {
    return answer_request(state, request, frame_kind::reply,
                          detail::encode(found->second, own_limits));
  }
  fail_request(state, request,
               {.kind = failure_kind::actor_down,
                .message = "no living actor is called '" + request->body +
                           "'; set .name among the options of the one that you want",
                .began = false});
}

void reserve_name(routing_state& state, const request_ptr& request) {
  const auto& name = request->body;
  if (state.names.contains(name) || !state.reserved_names.try_emplace(name, request).second) {
    return fail_request(state, request, name_is_taken(name));
  }
  acknowledge(state, *request, state.next_stamp());
}

void end_reservation(routing_state& state, const routed_request& request) {
  const auto found = state.reserved_names.find(request.body);
  if (found != state.reserved_names.end() && found->second.get() == &request) {
    state.reserved_names.erase(found);
  }
}

}  // namespace bulkhead::internal
