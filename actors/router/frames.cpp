#include "actors/router/frames.hpp"

#include "actors/nodes/protocol.hpp"
#include "actors/router/direct_links.hpp"
#include "actors/router/keys.hpp"
#include "actors/router/lifecycle.hpp"
#include "actors/router/mailboxes.hpp"
#include "actors/router/members.hpp"
#include "actors/router/names.hpp"
#include "actors/router/probes.hpp"
#include "actors/router/requests.hpp"
#include "actors/router/saved_states.hpp"
#include "libcore/decisions/verdict.hpp"

namespace bulkhead::internal {
namespace {

[[noreturn]] void out_of_place() { throw protocol_error{"a frame is out of place"}; }

request_ptr find_request(const std::unordered_map<call_id, request_ptr>& among, call_id id) {
  const auto found = among.find(id);
  return found == among.end() ? nullptr : found->second;
}

request_ptr new_request(party& from, frame& received) {
  if (!from.next_header || from.calls.contains(received.call)) out_of_place();
  auto request = std::make_shared<routed_request>(
      routed_request{*std::exchange(from.next_header, std::nullopt), std::move(received.body),
                     &from, received.call});
  const auto& header = request->header;
  if (header.announced_size != 0 && (header.purpose > purpose::call || !request->body.empty())) {
    out_of_place();
  }
  request->charge = weight_of_key(header.target);
  if (header.may_wait) request->charge += request->body.size() + header.trace.size();
  from.charged += request->charge;
  from.calls.emplace(request->call, request);
  return request;
}

/// A reference lets a confined worker send to an actor, but not end it.
bool may_end(const member& from, const actor_address& target) {
  return !from.terms.is_confined || from.family->children.contains(target) ||
         (from.terms.actor && from.terms.actor->address == target);
}

std::size_t longest_body_for(purpose what) {
  switch (what) {
    case purpose::stop:
    case purpose::kill:
    case purpose::watch:
    case purpose::link:
    case purpose::restore:
    case purpose::leave:
      return 0;
    case purpose::find:
    case purpose::reserve_name:
      return longest_name;
    default:
      return SIZE_MAX;
  }
}

/// A state can be large, so a worker must not have the host hold many copies of it.
bool accept_state_request(routing_state& state, member& from, const request_ptr& request) {
  const auto earlier = std::exchange(from.state_request, request).lock();
  if (!from.terms.actor || (earlier && earlier->from != nullptr)) out_of_place();
  request->header.target = from.terms.actor->address;
  request->header.worker = from.number;
  if (!request->body.empty()) unpack_state(request->body);
  check_charge(state, from);
  return !from.stopped_for;
}

void accept_request(routing_state& state, member& from, frame& received) {
  const auto request = new_request(from, received);
  auto& header = request->header;
  const bool is_message = header.purpose <= purpose::call || header.purpose == purpose::set_timer;
  if (header.was_accepted || header.purpose == purpose::tick || is_signal(header.method) ||
      received.call >= call_id{1} << 63U ||
      request->body.size() > longest_body_for(header.purpose) ||
      (!is_message && !header.trace.empty())) {
    out_of_place();
  }
  if (header.is_about_state() && !accept_state_request(state, from, request)) {
    return forget_request(request);
  }
  if ((header.purpose == purpose::find || header.purpose == purpose::reserve_name) &&
      from.terms.is_confined) {
    return fail_request(state, request,
                        invalid_request("a confined worker cannot use names; pass it the "
                                        "actor_refs that it needs"));
  }
  if (header.purpose == purpose::link) {
    if (!from.terms.actor) out_of_place();
    request->body = detail::encode(
        link_request{from.terms.actor->address, may_end(from, header.target)}, own_limits);
  }
  const bool ends_target = header.purpose == purpose::stop || header.purpose == purpose::kill;
  if (ends_target && !may_end(from, header.target)) {
    return fail_request(state, request,
                        invalid_request("a confined worker can end only itself and its own living "
                                        "children; have an unconfined actor do it"));
  }
  route_request(state, request);
}

void accept_request(routing_state& state, peer& from, frame& received) {
  const auto request = new_request(from, received);
  auto& header = request->header;
  if (header.purpose > (state.host == nullptr ? purpose::save : purpose::link)) out_of_place();
  header.deadline = from_remaining(header.deadline);
  header.stamp = 0;  // It is from another machine's clock.
  if (state.host == nullptr && header.was_accepted && header.purpose != purpose::call &&
      header.purpose != purpose::tick) {
    forget_request(request);  // The agent expects no answer.
  }
  route_request(state, request);
}

/// The frames that a caller sends about an open request. They may have crossed with its answer.
void accept_from_caller(routing_state& state, party& from, frame& received) {
  const auto request = find_request(from.calls, received.call);
  if (!request) return;
  if (received.kind == frame_kind::cancel) {
    // The state file would still do the work, and the worker could ask for more.
    if (request->header.is_about_state() && dynamic_cast<member*>(&from) != nullptr) out_of_place();
    return cancel_request(state, request);
  }
  if (received.kind == frame_kind::credit) {
    // Each frame pays for rows that have passed. So a caller cannot flood the actor with these.
    const auto given = from_plain_body<std::uint64_t>(received.body);
    if (given < weight_of_row({}) || given > most_unread_rows - request->credit) out_of_place();
    request->credit += static_cast<std::int64_t>(given);
  } else if (request->header.announced_size == 0 || request->stage == stage::parked ||
             received.body.size() != request->header.announced_size) {
    out_of_place();
  } else if (request->stage != stage::relayed) {
    return complete_message(state, request, std::move(received.body));
  } else {
    request->header.announced_size = 0;
  }
  if (request->to != nullptr)
    state.send(*request->to, received.kind, request->to_call, received.body);
}

void pass_back_row(routing_state& state, routed_request& request, frame& received) {
  if (request.header.purpose != purpose::watch) {
    if (!request.header.wants_frames() || request.credit <= 0) {
      throw protocol_error{"it sent more rows than were asked for"};
    }
    request.credit -= static_cast<std::int64_t>(weight_of_row(received.body));
  }
  if (request.from != nullptr)
    state.send(*request.from, received.kind, request.call, received.body);
}

void accept_from_actor(routing_state& state, member& from, frame& received) {
  const auto via = std::exchange(from.via, 0);
  if (from.actor == nullptr) return;
  const bool is_last = received.kind == frame_kind::reply || received.kind == frame_kind::error;
  if (via != 0 && is_last) return pass_to_links_sender(state, from, via, received);
  note_taken(state, *from.actor);
  const auto request = find_request(from.passed, received.call);
  if (!request) return;  // Its caller has given up.
  if (request->stage != stage::begun) throw protocol_error{"it spoke out of turn"};
  if (!is_last) return pass_back_row(state, *request, received);
  if (received.kind == frame_kind::reply) {
    return answer_request(state, request, frame_kind::reply, std::move(received.body));
  }
  fail_request(state, request,
               believable_error(detail::decode<failure>(received.body, state.limits)));
}

void accept_from_callee(routing_state& state, peer& from, frame& received) {
  const auto request = find_request(from.passed, received.call);
  if (!request) return;
  auto* const actor = request->actor;
  if (received.kind == frame_kind::accepted) {
    if (state.host == nullptr) out_of_place();
    acknowledge(state, *request, state.next_stamp());
    if (request->from == nullptr && request->timer == nullptr) forget_request(request);
  } else if (received.kind == frame_kind::begun) {
    if (request->stage != stage::handed) out_of_place();
    note_begun(state, request);
  } else if (received.kind == frame_kind::row || received.kind == frame_kind::event) {
    pass_back_row(state, *request, received);
  } else {
    if (received.kind == frame_kind::error) {
      check_verdict(detail::decode<failure>(received.body, own_limits));
    }
    answer_request(state, request, received.kind, std::move(received.body));
  }
  if (actor != nullptr) advance(state, *actor);
}

void accept_unanswered(routing_state& state, const member& from, frame& received) {
  auto report = detail::decode<unanswered_failure>(received.body, state.limits);
  if (report.trace.is_null()) report.trace = from.terms.trace;
  report_unanswered(
      state, {from.terms.name, std::move(report.trace), believable_error(std::move(report.error)),
              key_of(from.terms.actor.value().address)});
}

void accept_location(routing_state& state, peer& from, frame& received) {
  auto found = detail::decode<located_actor>(received.body, own_limits);
  const auto address = found.terms.address;
  auto* actor = state.find_actor(address);
  if (actor == nullptr && found.is_nested) {
    actor = &state.actors.emplace(address, actor_record{found.terms, std::move(found.name)})
                 .first->second;
    // Its parent has reserved the name. If the parent has ended since, the child is ending too.
    if (take_name(state, found.terms, true)) actor->terms.given_name.clear();
  }
  // Otherwise its keeper has seen the worker end already.
  if (actor != nullptr) attach_server(state, *actor, {&from, received.call});
}

void accept_end(routing_state& state, peer& from, frame& received) {
  const auto ended = detail::decode<down>(received.body, own_limits);
  if (ended.verdict) check_verdict(*ended.verdict);
  if (auto* actor = state.find_actor(detail::access::state_of(ended.actor))) {
    detach_server(state, *actor, {&from, received.call}, ended.verdict);
  }
}

void accept_activity(routing_state& state, member& from, const frame& received) {
  const bool is_active = from_plain_body<std::uint8_t>(received.body) != 0;
  state.chores.emplace_back([set = from.terms.set_active, is_active] { set(is_active); });
  if (from.actor == nullptr || !from.actor->terms.idle_after) return;
  if (state.host == nullptr) return on_key_activity(state, *from.actor, is_active);
  state.send_encoded(*state.host, frame_kind::activity, from.number,
                     key_activity{from.actor->terms.address, is_active});
}

void accept_activity(routing_state& state, peer& from, frame& received) {
  const auto news = detail::decode<key_activity>(received.body, own_limits);
  const auto* actor = state.find_actor(news.actor);
  if (actor != nullptr && actor->server.who == &from && actor->server.worker == received.call) {
    on_key_activity(state, *actor, news.is_active);
  }
}

void accept_hand_over(routing_state& state, frame& received) {
  const auto step = detail::decode<hand_over_step>(received.body, own_limits);
  auto* actor = state.find_actor(step.actor);
  if (actor == nullptr || actor->server.worker != received.call) return;
  if (step.is_last) return complete_hand_over(state, *actor);
  actor->handing = actor_record::hand_over::begun;
}

/// False unless it is a frame that members and peers both send.
bool accept_common(routing_state& state, party& from, frame& received) {
  switch (received.kind) {
    case frame_kind::header:
      from.next_header = decode_header(received.body, state.limits);
      return true;
    case frame_kind::cancel:
    case frame_kind::credit:
    case frame_kind::piece:
      accept_from_caller(state, from, received);
      return true;
    case frame_kind::probe: {
      constexpr detail::message_limits probe_limits{.bytes = std::size_t{4} << 20U};
      route_probe(state, from, received.call,
                  detail::decode<deadlock_probe>(received.body, probe_limits));
      return true;
    }
    default:
      return false;
  }
}

}  // namespace

void accept_frame(routing_state& state, member& from, frame& received) {
  if (accept_common(state, from, received)) return;
  switch (received.kind) {
    case frame_kind::request:
      return accept_request(state, from, received);
    case frame_kind::row:
    case frame_kind::event:
    case frame_kind::reply:
    case frame_kind::error:
      return accept_from_actor(state, from, received);
    case frame_kind::via:
      from.via = received.call;
      return;
    case frame_kind::fence:
      return pass_to_links_sender(state, from, received.call, received);
    case frame_kind::given_up:
      return on_given_up(state, from, received.call, from_plain_body<call_id>(received.body));
    case frame_kind::link_opened:
      return on_link_opened(state, from, received.call);
    case frame_kind::link_closed:
      return on_link_closed(state, from, received.call);
    default:
      break;
  }
  if (!from.terms.actor) out_of_place();
  if (received.kind == frame_kind::unanswered) return accept_unanswered(state, from, received);
  if (received.kind == frame_kind::activity) return accept_activity(state, from, received);
  if (received.kind == frame_kind::saved) {
    return commit_by_frame(state, from, std::move(received.body));
  }
  if (received.kind != frame_kind::no_more) out_of_place();
  state.chores.emplace_back(
      [retire = from.terms.retire, grace = from.terms.actor->shutdown_timeout] { retire(grace); });
}

void accept_frame(routing_state& state, peer& from, frame& received) {
  if (accept_common(state, from, received)) return;
  switch (received.kind) {
    case frame_kind::request:
      return accept_request(state, from, received);
    case frame_kind::accepted:
    case frame_kind::begun:
    case frame_kind::row:
    case frame_kind::event:
    case frame_kind::reply:
    case frame_kind::error:
      return accept_from_callee(state, from, received);
    default:
      break;
  }
  if (state.host != nullptr) {
    return received.kind == frame_kind::hand_over ? accept_hand_over(state, received)
                                                  : out_of_place();
  }
  if (received.kind == frame_kind::located) return accept_location(state, from, received);
  if (received.kind == frame_kind::ended) return accept_end(state, from, received);
  if (received.kind == frame_kind::activity) return accept_activity(state, from, received);
  if (received.kind != frame_kind::unanswered) out_of_place();
  auto report = detail::decode<unanswered_failure>(received.body, own_limits);
  check_verdict(report.error);
  report_unanswered(state, std::move(report));
}

}  // namespace bulkhead::internal
