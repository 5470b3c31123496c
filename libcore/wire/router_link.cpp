#include "libcore/wire/router_link.hpp"

namespace bulkhead::internal {

router_link::router_link(int file, side mine, std::size_t largest_frame,
                         std::function<void()> ring_peer)
    : memory_{file, total_size},
      header_{*reinterpret_cast<router_link_header*>(memory_.data())},
      outward_{mine == side::member ? header_.to_router : header_.to_member},
      inward_{mine == side::member ? header_.to_member : header_.to_router},
      own_request_{mine == side::member ? header_.member_sleeps : header_.router_sleeps},
      peers_request_{mine == side::member ? header_.router_sleeps : header_.member_sleeps},
      ring_peer_{std::move(ring_peer)},
      out_{outward_, memory_.data() + header_size + (mine == side::member ? ring_capacity : 0)},
      in_{inward_, memory_.data() + header_size + (mine == side::member ? 0 : ring_capacity)},
      frames_{largest_frame} {}

void router_link::send(frame_kind kind, call_id call, std::string_view body) {
  if (fits_now(body)) return lend(kind, call, body);
  give(kind, call, std::string{body});
}

void router_link::give(frame_kind kind, call_id call, std::string body) {
  if (fits_now(body)) return lend(kind, call, body);
  const auto owned = std::make_shared<const std::string>(std::move(body));
  lend(kind, call, *owned, owned);
  backlog_bytes_ += backlog_.back().own_bytes = owned->size() + 2 * sizeof(waiting_frame);
}

void router_link::lend(frame_kind kind, call_id call, std::string_view body,
                       std::shared_ptr<const void> owner) {
  ++frames_queued_;
  outgoing_frame next{kind, call, body};
  // Only `flush` looks at the peer's position, so that queueing never throws.
  if (!fits_now(body) || !next.write_to(out_)) backlog_.push_back({next, std::move(owner), 0});
}

void router_link::flush() {
  while (!backlog_.empty() && backlog_.front().frame.write_to(out_)) {
    backlog_bytes_ -= backlog_.front().own_bytes;
    backlog_.pop_front();
  }
  if (out_.publish()) wake_peer();
}

bool router_link::write_quietly(frame_kind kind, std::string_view body) {
  const auto wanted = ring_capacity / 2 + body.size();
  if (has_backlog() || has_unflushed() || out_.room(wanted) < wanted) return false;
  lend(kind, no_call, body);
  return out_.publish();
}

void router_link::discard_backlog() {
  backlog_.clear();
  backlog_bytes_ = 0;
}

frame* router_link::receive() {
  frame* whole = frames_.read_from(in_);
  if (in_.release()) wake_peer();
  return whole;
}

void router_link::add_words_to(watched_words& words) const {
  words.add(inward_.written, in_.consumed());
  if (has_backlog()) words.add(outward_.read, out_.known_read());
}

}  // namespace bulkhead::internal
