#include "actors/router/members.hpp"

#include "actors/router/frames.hpp"
#include "actors/router/groups.hpp"
#include "actors/router/keys.hpp"
#include "actors/router/lifecycle.hpp"
#include "actors/router/mailboxes.hpp"
#include "actors/router/saved_states.hpp"

namespace bulkhead::internal {
namespace {

void distrust_member(routing_state& state, member& one, const std::exception& violation) {
  one.is_distrusted = true;
  one.link.discard_backlog();
  stop_member(state, one,
              {failure_kind::runtime_error,
               std::string{"the worker sent a bad frame: "} + violation.what()});
}

void flush_member(routing_state& state, member& one) {
  if (one.stopped_for) return one.link.discard_backlog();
  try {
    // The member may make room just before it could have seen the request to ring.
    do {
      one.link.flush();
      one.link.ask_for_ring();
    } while (one.link.can_flush());
  } catch (const protocol_error& violation) {
    return distrust_member(state, one, violation);
  }
  if (one.actor != nullptr) update_held_back(*one.actor);
  check_charge(state, one);
}

void attend_to_due(routing_state& state) {
  while (!state.due.empty()) {
    for (const auto& address : std::exchange(state.due, {})) {
      auto* const actor = state.find_actor(address);
      if (actor == nullptr) continue;
      if (actor->group) {
        attend_to_group(state, *actor);
      } else {
        actor->key ? attend_to_key(state, *actor) : attend_to_key_set(state, *actor);
      }
    }
  }
  retry_restores(state);
}

}  // namespace

member::member(int file, std::size_t largest_frame, std::shared_ptr<reactor::watch> socket,
               member_terms terms)
    : socket{std::move(socket)},
      link{file, router_link::side::router, largest_frame,
           [number = this->socket->descriptor()] { ring_doorbell(number); }},
      terms{std::move(terms)} {
  family->on_gone = this->terms.on_children_gone;
  link.ask_for_ring();
}

void member::write(frame_kind kind, call_id call, std::string_view body,
                   std::shared_ptr<const void> owner) {
  owner ? link.lend(kind, call, body, std::move(owner)) : link.send(kind, call, body);
}

void check_charge(routing_state& state, member& one) {
  constexpr std::size_t allowance = std::size_t{16} << 20U;
  const auto kept = one.link.backlog_bytes() + one.charged + one.calls.size() * message_overhead;
  if (!one.terms.cap || kept <= *one.terms.cap + allowance) return;
  stop_member(state, one,
              {.kind = failure_kind::memory_exceeded,
               .message = "its unread replies, open calls and timers took " + format_size(kept) +
                          ", which is past its " + format_size(*one.terms.cap) +
                          " cap; have fewer of them at once, or raise the memory cap",
               .detail = {{"cap_bytes", *one.terms.cap}}});
}

bool read_member(routing_state& state, member& from, bool is_last) {
  // A worker that has ended cannot have left more than its ring holds.
  const std::size_t most_reads = is_last ? ring_capacity : 1024;
  if (from.is_distrusted) return false;
  state.touch(from);
  try {
    std::size_t reads = 0;
    for (; reads < most_reads && from.link.has_input(); ++reads) {
      if (!is_last && state.host != nullptr && state.host->is_full) {
        state.stalled.insert(from.number);
        return false;
      }
      if (auto* received = from.link.receive()) accept_frame(state, from, *received);
    }
    if (from.actor != nullptr && !is_last) advance(state, *from.actor);
    from.link.ask_for_ring();
    return from.link.has_input();
  } catch (const std::exception& violation) {
    distrust_member(state, from, violation);
    return false;
  }
}

std::vector<std::function<void()>> flush_touched(routing_state& state) {
  attend_to_due(state);
  std::vector<std::function<void()>> for_peers;
  for (const auto number : state.touched) {
    auto* one = state.find_party(number);
    if (one == nullptr) continue;
    one->is_touched = false;
    if (auto* worker = dynamic_cast<member*>(one)) {
      flush_member(state, *worker);
    } else {
      for_peers.push_back(static_cast<peer&>(*one).flush);
    }
  }
  state.touched.clear();
  return for_peers;
}

}  // namespace bulkhead::internal
