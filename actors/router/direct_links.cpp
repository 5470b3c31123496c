#include "actors/router/direct_links.hpp"

#include <sys/socket.h>

#include "actors/router/lifecycle.hpp"
#include "actors/router/mailboxes.hpp"

namespace bulkhead::internal {
namespace {

/// A link costs about as much to make as this many messages through the router do.
constexpr std::size_t messages_before_offer = 8;
constexpr std::size_t messages_between_attempts = 64;
constexpr std::size_t most_counted_targets = 256;
/// A link that has been unused for this long gives way to a new pair.
constexpr duration link_idle_after = std::chrono::seconds{1};

/// Each link's pages may be charged to either end, so a worker has only what its cap can spare.
std::size_t most_links_of(const member& one) {
  constexpr std::size_t most = 64;
  constexpr std::size_t cap_for_each = std::size_t{2} << 20U;
  return one.terms.cap ? std::clamp<std::size_t>(*one.terms.cap / cap_for_each, 2, most) : most;
}

mailbox_room allowance_for(const mailbox_room& bounds) {
  return {std::min({claim_table::most_waiting, bounds.messages / 4,
                    bounds.bytes / 8 / message_overhead}),
          std::min(direct_memory::capacity, bounds.bytes / 8)};
}

mailbox_room as_weight(const mailbox_room& in_ring) {
  return {in_ring.messages, in_ring.bytes + in_ring.messages * message_overhead};
}

void seal_link(routing_state& state, link_record& link) {
  if (std::exchange(link.is_sealed, true)) return;
  link.memory.seal();
  link.file = {};
  link.socket = {};
  state.send(*link.actor->worker, frame_kind::link_closed, link.number);
}

void drop_sender(link_record& link) {
  auto* const sender = std::exchange(link.sender, nullptr);
  if (sender != nullptr && sender != link.actor->worker) sender->direct_links.erase(link.number);
}

void remove_link(routing_state& state, link_record& link, const link_ending& ending) {
  link.memory.seal();
  if (link.sender != nullptr) {
    state.send_encoded(*link.sender, frame_kind::link_closed, link.number, ending);
    link.sender->traffic.erase(link.actor->terms.address);
  }
  drop_sender(link);
  link.actor->worker->direct_links.erase(link.number);
  link.actor->direct_links.erase(link.number);
  state.direct_links.erase(std::uint64_t{link.number});
}

void retire_idle_link(routing_state& state, const std::set<std::uint64_t>& among) {
  const auto now = clock::now();
  for (const auto number : among) {
    auto& link = state.direct_links.at(number);
    const auto taken = link.memory.header().taken.load();
    if (std::exchange(link.seen_taken, taken) != taken) link.seen_at = now;
    if (!link.is_sealed && now - link.seen_at >= link_idle_after) return seal_link(state, link);
  }
}

/// Links together get at most half of a mailbox. If there is no place, it makes one for next time.
bool has_place_for_link(routing_state& state, member& sender, actor_record& actor,
                        const mailbox_room& needed) {
  for (const auto* end : {&sender, actor.worker}) {
    if (end->direct_links.size() < most_links_of(*end)) continue;
    retire_idle_link(state, end->direct_links);
    return false;
  }
  const auto count = actor.direct_links.size() + 1;
  if (count * needed.messages > actor.terms.bounds.messages / 2 ||
      count * needed.bytes > actor.terms.bounds.bytes / 2) {
    retire_idle_link(state, actor.direct_links);
    return false;
  }
  return actor.parked.empty() && has_room(state, actor, needed);
}

void offer_link(routing_state& state, member& sender, actor_record& actor) {
  const auto is_theirs = [&](std::uint64_t number) {
    const auto& link = state.direct_links.at(number);
    return link.sender == &sender && !link.is_sealed;
  };
  const auto allowance = allowance_for(actor.terms.bounds);
  if (allowance.messages == 0 || std::ranges::any_of(actor.direct_links, is_theirs) ||
      !has_place_for_link(state, sender, actor, as_weight(allowance))) {
    return;
  }
  const auto number = ++state.last_link;
  try {
    auto file = direct_memory::create_file();
    auto ends = socket_pair(SOCK_STREAM);
    auto& link =
        state.direct_links.try_emplace(number, number, actor, sender, allowance, file.get())
            .first->second;
    if (!pass_files(actor.worker->socket->descriptor(), {file.get(), ends.theirs.get()})) {
      throw_errno("pass a link");
    }
    link.file = std::move(file);
    link.socket = std::move(ends.ours);
  } catch (const std::system_error&) {
    // Without descriptors or memory for a link, the messages go through the router as before.
    state.direct_links.erase(number);
    return;
  }
  for (auto* all : {&actor.direct_links, &actor.worker->direct_links, &sender.direct_links}) {
    all->insert(number);
  }
  state.send_encoded(*actor.worker, frame_kind::link_offer, number, link_offer{{}, allowance});
}

/// Null unless `from` is the link's actor.
link_record* link_into(routing_state& state, const member& from, std::uint64_t number) {
  const auto found = state.direct_links.find(number);
  const bool is_its = found != state.direct_links.end() && found->second.actor == from.actor;
  return is_its ? &found->second : nullptr;
}

request_ptr as_request(const actor_record& actor, direct_message found) {
  const auto& record = found.record;
  auto request = std::make_shared<routed_request>(
      routed_request{{.purpose = record.call == no_call ? purpose::send : purpose::call,
                      .target = actor.terms.address,
                      .method = record.method,
                      .deadline = record.deadline,
                      .stamp = record.stamp,
                      .was_accepted = true,
                      .trace = std::move(found.trace)},
                     std::move(found.argument)});
  request->weight = message_overhead + request->header.trace.size() + request->body.size();
  return request;
}

}  // namespace

void note_traffic(routing_state& state, member& sender, const routed_request& request) {
  auto& actor = *request.actor;
  if (actor.worker == nullptr || actor.is_stopping || request.header.purpose > purpose::call ||
      request.header.wants_frames() || request.weight > direct_memory::capacity / 2) {
    return;
  }
  if (sender.traffic.size() > most_counted_targets) sender.traffic.clear();
  const auto count = ++sender.traffic[actor.terms.address];
  if (count % messages_between_attempts == messages_before_offer) offer_link(state, sender, actor);
}

void on_link_opened(routing_state& state, member& from, std::uint64_t number) {
  auto* link = link_into(state, from, number);
  if (link == nullptr || !link->file) return;
  const auto file = std::move(link->file);
  const auto socket = std::move(link->socket);
  if (!pass_files(link->sender->socket->descriptor(), {file.get(), socket.get()})) {
    return seal_link(state, *link);
  }
  state.send_encoded(*link->sender, frame_kind::link_offer, number,
                     link_offer{link->actor->terms.address, link->allowance});
}

void on_link_closed(routing_state& state, member& from, std::uint64_t number) {
  if (auto* link = link_into(state, from, number)) {
    auto& actor = *link->actor;
    link->memory.seal();
    const failure broken{failure_kind::runtime_error, "its direct link was corrupted"};
    if (const auto lost = link->memory.waiting().messages; lost > 0) {
      report_lost_messages(state, actor.name, actor.terms.address, broken,
                           std::min(lost, link->allowance.messages));
    }
    remove_link(state, *link, {.for_others = broken});
    return advance(state, actor);
  }
  const auto found = state.direct_links.find(number);
  if (found == state.direct_links.end() || found->second.sender != &from) return;
  seal_link(state, found->second);
  drop_sender(found->second);
}

void pass_to_links_sender(routing_state& state, member& from, std::uint64_t number, frame& passed) {
  auto* link = link_into(state, from, number);
  if (link == nullptr || link->sender == nullptr) return;
  auto& out = link->sender->link;
  auto& unwritten = link->unwritten;
  while (!unwritten.empty() && unwritten.front() <= out.frames_written()) unwritten.pop();
  // A call has one answer, and at most one fence. An actor that forges more must not harm the
  // sender.
  if (unwritten.size() >= std::size_t{2} * out.header().answers_due(number)) return;
  if (passed.kind == frame_kind::fence) {
    state.send(*link->sender, frame_kind::fence, number);
  } else {
    state.send(*link->sender, frame_kind::via, number);
    out.give(passed.kind, passed.call, std::move(passed.body));
  }
  unwritten.push(out.frames_queued());
}

void on_given_up(routing_state& state, member& from, std::uint64_t number, call_id call) {
  const auto found = state.direct_links.find(number);
  if (found == state.direct_links.end() || found->second.sender != &from) return;
  auto& worker = *found->second.actor->worker;
  if (!worker.is_far_behind()) state.send(worker, frame_kind::given_up, number, plain_body(call));
}

mailbox_room room_of_links(const routing_state& state, const actor_record& actor) {
  mailbox_room total;
  for (const auto number : actor.direct_links) {
    const auto& link = state.direct_links.at(number);
    auto in_ring = link.allowance;
    if (link.is_sealed) {
      const auto waiting = link.memory.waiting();
      in_ring = {std::min(in_ring.messages, waiting.messages),
                 std::min(in_ring.bytes, waiting.bytes)};
    }
    total.messages += in_ring.messages;
    total.bytes += as_weight(in_ring).bytes;
  }
  return total;
}

void seal_links(routing_state& state, actor_record& actor) {
  for (const auto number : actor.direct_links) seal_link(state, state.direct_links.at(number));
}

void orphan_links(routing_state& state, member& sender) {
  for (const auto number : std::set{sender.direct_links}) {
    auto& link = state.direct_links.at(number);
    if (link.sender != &sender) continue;
    link.memory.header().sender_is_gone = 1;
    seal_link(state, link);
    drop_sender(link);
  }
}

std::vector<request_ptr> recover_links(routing_state& state, actor_record& actor,
                                       std::uint64_t guilty_link, const link_ending& ending) {
  std::vector<request_ptr> recovered;
  for (const auto number : std::set{actor.direct_links}) {
    auto& link = state.direct_links.at(number);
    auto own_ending = ending;
    if (number != guilty_link) own_ending.guilty = no_call;
    link.memory.seal();
    stamp last = 0;
    for (auto& found : link.memory.recover()) {
      const auto old_id = found.record.call;
      if (old_id != no_call && link.sender == nullptr) continue;
      // The actor could have written these stamps and ids, so no id is taken as it is.
      last = found.record.stamp = std::min(std::max(found.record.stamp, last), state.next_stamp());
      const auto& request = recovered.emplace_back(as_request(actor, std::move(found)));
      if (old_id == no_call) continue;
      request->from = link.sender;
      request->call = ++state.last_moved_call;
      link.sender->calls.emplace(request->call, request);
      own_ending.moved.emplace_back(old_id, request->call);
    }
    remove_link(state, link, own_ending);
  }
  return recovered;
}

}  // namespace bulkhead::internal
