#include "libcore/messaging/inbox.hpp"

namespace bulkhead::internal {

inbox::choice inbox::oldest(stamp held_back) {
  choice best;
  const auto consider = [&](stamp found, std::size_t source) {
    if (found != 0 && (best.stamp == 0 || found < best.stamp)) best = {found, source};
  };
  for (std::size_t position = 0; position < links_.size();) {
    const auto count = links_.size();
    consider(peek(position), position);
    if (links_.size() == count) ++position;
  }
  if (!own_.empty()) consider(own_.front().record.stamp, from_self);
  if (held_back != 0 && best.stamp > held_back) best = {};
  if (!routed_.empty()) consider(routed_.front().record.stamp, from_router);
  return best;
}

stamp inbox::peek(std::size_t position) {
  auto& link = *links_[position];
  try {
    if (!link.end.is_exhausted() || link.unanswered > 0) return link.end.peek();
  } catch (const protocol_error&) {
    // Only this sender's messages are lost, and the router tells of them.
  }
  close_link(links_[position]);
  return 0;
}

void inbox::close_link(std::shared_ptr<inbound_link> link) {
  if (std::erase(links_, link) == 0) return;
  parts_.router.send(frame_kind::link_closed, link->end.number);
  parts_.closed_links.push_back(std::move(link));
}

bool inbox::take(const choice& chosen, incoming_message& into) {
  if (chosen.source == from_router) return take_routed(into);
  if (chosen.source == from_self) {
    into = std::move(own_.front());
    own_.pop_front();
    return true;
  }
  const auto& link = links_[chosen.source];
  const bool has_begun = link->end.take(into);
  if (parts_.router.header().wants_progress.take()) parts_.router.ring_peer();
  if (!has_begun) return false;
  if (into.link != link) into.link = link;
  into.purpose = into.record.call == no_call ? purpose::send : purpose::call;
  into.wants_rows = into.wants_progress = into.wants_diagnostics = false;
  if (into.purpose == purpose::call) ++link->unanswered;
  return true;
}

bool inbox::has_caught_up() const {
  return routed_.empty() && own_.empty() &&
         std::ranges::all_of(links_, [](const auto& one) { return one->end.has_caught_up(); });
}

bool inbox::take_callback(incoming_message& into) {
  const auto found = std::ranges::find_if(own_, [](const auto& one) { return bool{one.callback}; });
  if (found == own_.end()) return false;
  into = std::move(*found);
  own_.erase(found);
  return true;
}

bool inbox::take_routed(incoming_message& into) {
  into = std::move(routed_.front());
  routed_.pop_front();
  auto& header = parts_.router.header();
  const bool has_begun = header.claims.mark(into.index, claim::begun) != claim::withdrawn;
  header.taken = into.index + 1;
  if (header.wants_progress.take()) parts_.router.ring_peer();
  if (has_begun && (into.wants_rows || into.wants_progress || into.wants_diagnostics)) {
    credit_[into.record.call] = most_unread_rows;
  }
  return has_begun;
}

void inbox::answer(const incoming_message& message, frame_kind kind, std::string_view body) {
  const auto call = message.record.call;
  deferred_.erase(message.key());
  if (!message.link) {
    credit_.erase(call);
  } else if (answer_directly(message, kind, body)) {
    return;
  } else {
    // The caller is not reading, or the answer is large. The actor must not wait for either reason.
    parts_.router.send(frame_kind::via, message.link->end.number);
  }
  ++detours_;
  parts_.router.lend(kind, call, body);
}

bool inbox::answer_directly(const incoming_message& message, frame_kind kind,
                            std::string_view body) {
  auto& link = *message.link;
  --link.unanswered;
  const bool is_fenced = message.record.follows_open_call != 0 && link.fenced_detours != detours_;
  try {
    if (!link.end.answer(kind, message.record.call, body, is_fenced)) return false;
  } catch (const protocol_error&) {
    close_link(message.link);
    return true;
  }
  if (is_fenced) parts_.router.send(frame_kind::fence, link.end.number);
  const bool is_level = is_fenced || link.fenced_detours == detours_;
  if (link.end.is_sealed()) ++detours_;
  if (is_level) link.fenced_detours = detours_;
  return true;
}

void inbox::defer(const incoming_message& call, bool is_kept) {
  if (call.purpose != purpose::call) return;
  auto& entry = deferred_[call.key()];
  entry = {is_kept, entry.is_given_up || call.is_withdrawn(parts_.router.header())};
}

bool inbox::is_kept(const served_key& call) const {
  const auto found = deferred_.find(call);
  return found != deferred_.end() && found->second.is_kept;
}

bool inbox::keeps_any_reply() const {
  return std::ranges::any_of(deferred_, [](const auto& one) { return one.second.is_kept; });
}

bool inbox::owes_any_reply() const {
  return std::ranges::any_of(deferred_, [](const auto& one) { return !one.second.is_given_up; });
}

bool inbox::is_given_up(const served_key& call) const {
  const auto found = deferred_.find(call);
  return found != deferred_.end() && found->second.is_given_up;
}

void inbox::on_given_up(const served_key& call) {
  if (call.first == 0) credit_.erase(call.second);
  if (const auto found = deferred_.find(call); found != deferred_.end()) {
    found->second.is_given_up = true;
  }
}

bool inbox::has_credit(call_id call) const {
  const auto found = credit_.find(call);
  return found == credit_.end() || found->second > 0;
}

bool inbox::send_row(call_id call, frame_kind kind, std::string_view body) {
  const auto found = credit_.find(call);
  if (found == credit_.end()) return false;
  found->second -= static_cast<std::int64_t>(weight_of_row(body));
  parts_.router.lend(kind, call, body);
  return true;
}

void inbox::on_request(message_header header, frame& received) {
  routed_.push_back({{{received.call, header.method, header.stamp, header.deadline},
                      routed_count_++,
                      std::move(header.trace),
                      std::move(received.body)},
                     header.purpose,
                     nullptr,
                     header.wants_rows,
                     header.wants_progress,
                     header.wants_diagnostics});
}

void inbox::on_credit(call_id call, std::uint64_t bytes) {
  if (const auto found = credit_.find(call); found != credit_.end()) {
    found->second += static_cast<std::int64_t>(bytes);
  }
}

void inbox::open_link(std::uint64_t number, const link_offer& offer, int file, unique_fd socket) {
  std::shared_ptr<inbound_link> link{
      new inbound_link{{number, offer.allowance, file, std::move(socket)}}};
  parts_.doorbells.add(link->end.socket());
  links_.push_back(std::move(link));
  parts_.router.send(frame_kind::link_opened, number);
}

void inbox::on_link_sealed(std::uint64_t number) {
  for (const auto& link : links_) {
    if (link->end.number == number) link->end.note_sealed();
  }
}

void inbox::ask_for_rings() {
  for (const auto& link : links_) link->end.ask_for_ring_on_message();
}

void inbox::add_words_to(watched_words& words) const {
  for (const auto& link : links_) link->end.add_message_word_to(words);
}

}  // namespace bulkhead::internal
