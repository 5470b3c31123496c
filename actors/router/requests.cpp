#include "actors/router/requests.hpp"

#include "actors/nodes/protocol.hpp"
#include "actors/router/keys.hpp"
#include "actors/router/lifecycle.hpp"
#include "actors/router/mailboxes.hpp"
#include "actors/router/names.hpp"
#include "actors/router/saved_states.hpp"
#include "actors/router/timers.hpp"
#include "libcore/decisions/verdict.hpp"

namespace bulkhead::internal {
namespace {

void lift_charge(routed_request& request) {
  if (request.from != nullptr) request.from->charged -= std::exchange(request.charge, 0);
}

void detach_caller(routed_request& request) {
  lift_charge(request);
  if (auto* from = std::exchange(request.from, nullptr)) from->calls.erase(request.call);
}

failure withdrawn(bool has_begun) {
  auto why = cancelled();
  why.began = has_begun;
  return why;
}

void refuse_for_dead_actor(routing_state& state, const request_ptr& request) {
  const auto [name, verdict] = remains_of(state, request->header.target);
  const auto& header = request->header;
  if (header.purpose == purpose::stop) return answer_request(state, request, frame_kind::reply);
  if (header.purpose == purpose::send && header.was_accepted) {
    report_lost_messages(state, name, header.target, verdict, 1);
  }
  fail_request(state, request, actor_is_down(label_of_actor(name, header.target), verdict, false));
}

bool is_call_of_worker(const routed_request& request) {
  if (request.header.purpose != purpose::call || request.from == nullptr) return false;
  const auto* caller = dynamic_cast<const member*>(request.from);
  return caller == nullptr || caller->terms.spawn;
}

void route_on_host(routing_state& state, const request_ptr& request, actor_record* actor) {
  const auto& target = request->header.target;
  const bool is_stop = request->header.purpose == purpose::stop;
  if (actor == nullptr && !is_stop && is_wakeable(state, target)) actor = &add_key(state, target);
  if (actor == nullptr) return refuse_for_dead_actor(state, request);
  if (actor->key && is_call_of_worker(*request)) note_awaited_key(state, *actor);
  if (!actor->keys) return admit(state, *actor, request);
  if (!is_stop) return fail_request(state, request, invalid_request("the message has no key"));
  end_key_set(state, *actor, std::nullopt);
  answer_request(state, request, frame_kind::reply);
}

void serve_on_host(routing_state& state, const request_ptr& request) {
  switch (request->header.purpose) {
    case purpose::find:
      return find_name(state, request);
    case purpose::reserve_name:
      return reserve_name(state, request);
    case purpose::restore:
      return restore_state(state, request);
    case purpose::save:
      return save_state(state, request);
    default:
      return serve_life_request(state, request);
  }
}

void route_message(routing_state& state, const request_ptr& request) {
  auto* actor = state.find_actor(request->header.target);
  if (state.host == nullptr) return route_on_host(state, request, actor);
  if (request->from == state.host) {
    // Otherwise it was meant for an earlier worker. The host has kept a copy.
    const bool is_current = actor != nullptr && actor->handing != actor_record::hand_over::awaited;
    return is_current ? admit(state, *actor, request) : forget_request(request);
  }
  // The host has to know of a stop, so that it refuses later messages.
  if (actor != nullptr && request->header.purpose != purpose::stop) {
    return admit(state, *actor, request);
  }
  relay_to_host(state, request);
}

}  // namespace

void route_request(routing_state& state, const request_ptr& request) {
  switch (request->header.purpose) {
    case purpose::kill:
    case purpose::watch:
    case purpose::link:
    case purpose::find:
    case purpose::reserve_name:
    case purpose::restore:
    case purpose::save:
      if (state.host != nullptr && request->from != state.host)
        return relay_to_host(state, request);
      return serve_on_host(state, request);
    case purpose::spawn:
    case purpose::leave:
      return serve_life_request(state, request);
    case purpose::set_timer:
      return set_timer(state, request);
    case purpose::cancel_timer:
      return cancel_timer(state, request);
    default:
      return route_message(state, request);
  }
}

void pass_request(routing_state& state, const request_ptr& request, party& to, bool is_answered) {
  const auto id = to.next_call++;
  if (is_answered) {
    request->to = &to;
    request->to_call = id;
    to.passed.emplace(id, request);
  }
  auto& header = request->header;
  const auto deadline = header.deadline;
  if (dynamic_cast<peer*>(&to) != nullptr) header.deadline = as_remaining(deadline);
  state.send_encoded(to, frame_kind::header, id, header);
  header.deadline = deadline;
  state.send(to, frame_kind::request, id, request->body, request);
}

void take_back(routed_request& request) {
  if (auto* to = std::exchange(request.to, nullptr)) to->passed.erase(request.to_call);
}

void relay_to_host(routing_state& state, const request_ptr& request) {
  request->stage = stage::relayed;
  pass_request(state, request, *state.host, request->from != nullptr || request->timer != nullptr);
  std::string{}.swap(request->body);
}

void acknowledge(routing_state& state, routed_request& request, stamp at) {
  if (request.from == nullptr) return;
  state.send(*request.from, frame_kind::accepted, request.call, plain_body(at));
  if (request.header.announced_size != 0) return;
  lift_charge(request);
  const auto what = request.header.purpose;
  if (what == purpose::send || what == purpose::stop) detach_caller(request);
}

void answer_request(routing_state& state, request_ptr request, frame_kind kind, std::string body) {
  if (auto* caller = dynamic_cast<member*>(request->from)) {
    state.touch(*caller);
    caller->link.give(kind, request->call, std::move(body));
  } else if (request->from != nullptr) {
    state.send(*request->from, kind, request->call, body);
  }
  auto* const timer = std::exchange(request->timer, nullptr);
  const auto asked = request->header.purpose;
  forget_request(std::move(request));
  if (timer != nullptr) on_timers_answer(state, *timer, asked, kind == frame_kind::reply);
}

void fail_request(routing_state& state, request_ptr request, const failure& why) {
  answer_request(state, std::move(request), frame_kind::error, detail::encode(why, own_limits));
}

void forget_request(request_ptr request) {
  detach_caller(*request);
  take_back(*request);
  unlist(*request);
}

void cancel_request(routing_state& state, request_ptr request) {
  if (dynamic_cast<peer*>(request->to) != nullptr) {
    if (!std::exchange(request->is_cancelled, true)) {
      state.send(*request->to, frame_kind::cancel, request->to_call);
    }
    return;
  }
  auto* const actor = request->actor;
  bool has_begun = false;
  if (auto* worker = dynamic_cast<member*>(request->to)) {
    has_begun =
        worker->link.header().claims.withdraw(request->index, actor->handed_count) == claim::begun;
    if (has_begun) state.send(*worker, frame_kind::cancel, request->to_call);
  } else if (request->stage == stage::spawning) {
    end_child(state, request->header.target, cancelled());
  } else if (request->header.purpose == purpose::reserve_name) {
    end_reservation(state, *request);
  }
  fail_request(state, std::move(request), withdrawn(has_begun));
  if (actor != nullptr) advance(state, *actor);
}

void abandon_requests(routing_state& state, party& gone) {
  std::vector<request_ptr> open;
  for (const auto& [id, request] : gone.calls) open.push_back(request);
  // The parked ones first, so that none of them moves up when another makes room.
  std::ranges::partition(open, [](const auto& one) { return one->stage == stage::parked; });
  for (const auto& request : open) detach_caller(*request);
  for (auto& request : open) cancel_request(state, std::move(request));
}

void report_unanswered(routing_state& state, unanswered_failure what) {
  if (state.host != nullptr) {
    return state.send_encoded(*state.host, frame_kind::unanswered, no_call, what);
  }
  state.chores.emplace_back(
      [announce = state.announce, event = worker_event{worker_event_kind::message_failed,
                                                       std::move(what.name),
                                                       std::move(what.trace),
                                                       std::move(what.error),
                                                       {},
                                                       std::move(what.key)}] { announce(event); });
}

}  // namespace bulkhead::internal
