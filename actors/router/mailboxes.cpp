#include "actors/router/mailboxes.hpp"

#include "actors/router/direct_links.hpp"
#include "actors/router/groups.hpp"
#include "actors/router/keys.hpp"
#include "actors/router/requests.hpp"
#include "actors/router/timers.hpp"

namespace bulkhead::internal {
namespace {

/// The most that a worker is handed ahead. A larger message goes alone, and to an idle worker, so
/// that it cannot take another message, or the constructor, past the cap.
constexpr mailbox_room largest_window{256, std::size_t{128} << 10U};

/// A sender that takes longer to deliver a body loses its place, and no longer blocks others.
constexpr duration longest_reservation = std::chrono::seconds{5};

request_list* list_of(actor_record& actor, stage which) {
  switch (which) {
    case stage::parked:
      return &actor.parked;
    case stage::reserved:
      return &actor.reserved;
    case stage::queued:
      return &actor.queued;
    case stage::handed:
      return &actor.handed;
    case stage::watching:
      return &actor.watchers;
    default:
      return nullptr;
  }
}

bool is_in_mailbox(const routed_request& request) {
  return request.stage >= stage::reserved && request.stage <= stage::handed;
}

mailbox_room in_use(const routing_state& state, const actor_record& actor) {
  const auto in_links = room_of_links(state, actor);
  return {actor.held.messages + in_links.messages, actor.held.bytes + in_links.bytes};
}

/// Room that is only set aside for direct links is taken back, before a message has to do without.
bool make_room(routing_state& state, actor_record& actor, const routed_request& request) {
  const mailbox_room wanted{1, request.weight};
  if (!fits_among_waiting_keys(actor, request.weight)) return false;
  if (has_room(state, actor, wanted)) return true;
  seal_links(state, actor);
  return has_room(state, actor, wanted);
}

void arm_reservations(routing_state& state, actor_record& actor) {
  const auto lapse = [address = actor.terms.address](routing_state& later_state) {
    auto* same = later_state.find_actor(address);
    if (same == nullptr) return;
    same->reservations_lapse = nullptr;
    while (!same->reserved.empty()) unlist(*request_ptr{same->reserved.front()});
    advance(later_state, *same);
  };
  if (actor.reserved.size() == 1 || !actor.reservations_lapse) {
    actor.reservations_lapse = state.at(clock::now() + longest_reservation, lapse);
  }
}

void enqueue(routing_state& state, actor_record& actor, const request_ptr& request) {
  auto& header = request->header;
  if (header.announced_size != 0) {
    enlist(actor, request, stage::reserved);
    arm_reservations(state, actor);
    return acknowledge(state, *request, 0);
  }
  enlist(actor, request, stage::queued);
  header.stamp = state.next_stamp(header.stamp);
  if (actor.worker != nullptr) {
    // Before the sender hears of it, and goes on over a direct link.
    auto& held_back = actor.worker->link.header().held_back;
    if (held_back == 0) held_back = header.stamp;
    state.touch(*actor.worker);
  }
  if (auto* sender = dynamic_cast<member*>(request->from);
      sender != nullptr && !request->is_from_group) {
    note_traffic(state, *sender, *request);
  }
  if (!std::exchange(header.was_accepted, true)) acknowledge(state, *request, header.stamp);
  if (header.purpose != purpose::stop) return;
  if (!actor.terms.is_supervised) actor.is_stopping = true;
  seal_links(state, actor);
}

failure refusal_while_stopping(const actor_record& actor) {
  return {
      .kind = failure_kind::actor_down,
      .message = "the actor " + actor.label() + " was asked to stop, and takes no more messages",
      .began = false};
}

/// False if the message has to wait. `is_first` says that no other message waits ahead of it.
bool try_to_admit(routing_state& state, actor_record& actor, const request_ptr& request,
                  bool is_first) {
  const auto& header = request->header;
  if (!header.was_accepted && actor.handing != actor_record::hand_over::complete) return false;
  if (!header.was_accepted && header.purpose == purpose::stop && actor.waiting_stops > 0) {
    acknowledge(state, *request, state.next_stamp());
    unlist(*request);
  } else if (header.was_accepted || header.purpose == purpose::stop) {
    enqueue(state, actor, request);
  } else if (actor.is_stopping) {
    fail_request(state, request, refusal_while_stopping(actor));
  } else if (is_first && make_room(state, actor, *request)) {
    enqueue(state, actor, request);
  } else if (!header.may_wait) {
    fail_request(state, request,
                 fits_among_waiting_keys(actor, request->weight)
                     ? mailbox_is_full(actor.label(), in_use(state, actor))
                     : too_many_waiting_keys(actor));
  } else {
    return false;
  }
  return true;
}

bool fits_window(const actor_record& actor, const routed_request& request) {
  if (actor.worker == nullptr) return true;
  if (request.weight > largest_window.bytes) {
    const auto& header = actor.worker->link.header();
    return actor.window.empty() && header.is_constructed != 0 && header.turn == 0;
  }
  return actor.window.size() < largest_window.messages &&
         actor.window_bytes + request.weight <= largest_window.bytes;
}

void hand_over_queued(routing_state& state, actor_record& actor) {
  while (actor.server.who != nullptr && !actor.queued.empty() &&
         fits_window(actor, *actor.queued.front())) {
    const auto request = actor.queued.front();
    enlist(actor, request, stage::handed);
    request->credit = most_unread_rows;
    pass_request(state, request, *actor.server.who);
    if (actor.worker == nullptr) continue;
    request->index = actor.handed_count++;
    request->last_frame = actor.worker->link.frames_queued();
    actor.window_bytes += actor.window.emplace_back(request->weight);
  }
}

/// Whether anybody waits for the worker to begin or finish a message.
bool wants_progress(const routing_state& state, const actor_record& actor) {
  const auto is_awaited = [&](const request_ptr& one) {
    return one->header.purpose == purpose::tick ||
           (one->from != nullptr && one->from == state.host);
  };
  return !actor.queued.empty() || !actor.parked.empty() || actor.turns.awaits_turn ||
         actor.window_bytes > largest_window.bytes || std::ranges::any_of(actor.handed, is_awaited);
}

void admit_own(routing_state& state, actor_record& actor, message_header header) {
  header.target = actor.terms.address;
  header.was_accepted = true;
  admit(state, actor, std::make_shared<routed_request>(routed_request{std::move(header), {}}));
}

}  // namespace

void enlist(actor_record& actor, const request_ptr& request, stage next) {
  unlist(*request);
  request->actor = &actor;
  request->stage = next;
  if (auto* list = list_of(actor, next)) request->position = list->insert(list->end(), request);
  if (!is_in_mailbox(*request)) return;
  if (request->header.purpose == purpose::stop) {
    ++actor.waiting_stops;
  } else if (!request->is_signal()) {
    ++actor.held.messages;
    actor.held.bytes += request->weight;
  }
}

void unlist(routed_request& request) {
  auto* const actor = std::exchange(request.actor, nullptr);
  const bool was_waiting = actor != nullptr && is_in_mailbox(request);
  if (was_waiting && request.header.purpose == purpose::stop) {
    --actor->waiting_stops;
  } else if (was_waiting && !request.is_signal()) {
    --actor->held.messages;
    actor->held.bytes -= request.weight;
  }
  const auto last = std::exchange(request.stage, stage::unplaced);
  if (auto* list = actor != nullptr ? list_of(*actor, last) : nullptr)
    list->erase(request.position);
}

bool has_room(const routing_state& state, const actor_record& actor, const mailbox_room& wanted) {
  return fits_beside(in_use(state, actor), wanted, actor.terms.bounds);
}

void admit(routing_state& state, actor_record& actor, const request_ptr& request) {
  const auto& header = request->header;
  request->weight =
      message_overhead + header.trace.size() + header.announced_size + request->body.size();
  // All its messages share one copy of the key.
  request->header.target.key = actor.terms.address.key;
  // The room that the worker has made belongs to the parked messages first.
  actor.parked.empty() ? note_taken(state, actor) : advance(state, actor);
  if (!try_to_admit(state, actor, request, actor.parked.empty())) {
    enlist(actor, request, stage::parked);
  }
  advance(state, actor);
}

void send_signal(routing_state& state, actor_record& actor, router_signal signal) {
  admit_own(state, actor, {.purpose = purpose::tick, .method = signal});
}

void drain_actor(routing_state& state, actor_record& actor) {
  actor.is_stopping = true;
  admit_own(state, actor, {.purpose = purpose::stop, .method = router_signal::drain});
}

void drop_signals(actor_record& actor) {
  for (const auto& request : request_list{actor.queued}) {
    if (request->is_signal()) forget_request(request);
  }
}

void complete_message(routing_state& state, request_ptr request, std::string body) {
  if (body.size() != std::exchange(request->header.announced_size, 0)) {
    throw protocol_error{"a body is not the one that was announced"};
  }
  request->body = std::move(body);
  auto* const actor = request->actor;
  unlist(*request);
  if (actor == nullptr || actor->is_stopping) {
    request->from->charged += request->body.size();
    request->charge += request->body.size();
    route_request(state, request);
  } else {
    enqueue(state, *actor, request);
  }
  if (actor != nullptr) advance(state, *actor);
}

void advance(routing_state& state, actor_record& actor) {
  // The worker looks for the request after each step, so it is raised ahead of a second look.
  for (bool has_asked = false;; has_asked = true) {
    note_taken(state, actor);
    for (auto next = actor.parked.begin(); next != actor.parked.end();) {
      const bool is_first = next == actor.parked.begin();
      const auto request = *next++;
      // Behind a message that waits, only those that may not wait have anything to learn.
      if (!try_to_admit(state, actor, request, is_first) && !actor.has_impatient_parked) break;
    }
    actor.has_impatient_parked = actor.handing != actor_record::hand_over::complete;
    hand_over_queued(state, actor);
    if (actor.group) state.note_due(actor.terms.address);
    if (actor.key && actor.server.who == nullptr) note_keys_mailbox(state, actor);
    if (actor.worker == nullptr) return;
    if (actor.turns.awaits_turn) watch_turn(state, actor);
    state.touch(*actor.worker);
    if (has_asked || !wants_progress(state, actor)) return;
    actor.worker->link.header().wants_progress.raise();
  }
}

void note_taken(routing_state& state, actor_record& actor) {
  if (actor.worker == nullptr) return;
  const auto taken = std::min(actor.worker->link.header().taken.load(), actor.handed_count);
  while (actor.handed_count - actor.window.size() < taken) {
    actor.window_bytes -= actor.window.front();
    actor.window.pop_front();
  }
  while (!actor.handed.empty() && actor.handed.front()->index < taken) {
    note_begun(state, actor.handed.front());
  }
}

void note_begun(routing_state& state, request_ptr request) {
  const bool is_from_host = request->from != nullptr && request->from == state.host;
  if (is_from_host) state.send(*state.host, frame_kind::begun, request->call);
  auto& actor = *request->actor;
  if (request->header.method == router_signal::ping) note_member_free(state, actor);
  if (request->header.method == router_signal::give_way && actor.key) {
    actor.key->is_asked_to_give_way = false;
  }
  if (request->header.purpose == purpose::call) {
    enlist(actor, request, stage::begun);
    // A worker that lies could have taken it before its link has finished writing it.
    if (actor.worker == nullptr || actor.worker->link.frames_written() >= request->last_frame) {
      std::string{}.swap(request->body);
    }
  } else if (is_from_host) {
    forget_request(std::move(request));
  } else {
    answer_request(state, std::move(request), frame_kind::reply);
  }
}

void update_held_back(actor_record& actor) {
  auto& link = actor.worker->link;
  stamp oldest = actor.queued.empty() ? 0 : actor.queued.front()->header.stamp;
  if (link.has_backlog()) {
    const auto unwritten = std::ranges::find_if(
        actor.handed, [&](const auto& one) { return one->last_frame > link.frames_written(); });
    if (unwritten != actor.handed.end()) oldest = (*unwritten)->header.stamp;
  }
  if (link.header().held_back.exchange(oldest) != oldest) link.wake_peer();
}

}  // namespace bulkhead::internal
