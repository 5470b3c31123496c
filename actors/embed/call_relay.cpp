#include "actors/embed/call_relay.hpp"

namespace bulkhead::internal {

caf::behavior call_relay::make_behavior() {
  const auto on_message = [this](caf::message& content) { react([&] { receive(content); }); };
  const auto on_sent_exit = [this](const caf::error&) { end(cancelled()); };
  const auto on_any_down = [this](caf::actor_id who, const caf::error& reason) {
    react([&] {
      if (peer_ && who == peer_.id()) return end(connection_lost("was closed"));
      on_down(reason);
    });
  };
  auto behavior = compat::receive_all(*this, {on_message, on_sent_exit, on_any_down});
  next_beat_ = after(silence_limit_ / beats_per_limit);
  react([this] { on_start(); });
  return has_ended_ ? caf::behavior{} : behavior;
}

waker call_relay::as_waker() {
  return [this, weak = address()] {
    send_mail(caf::actor_cast<caf::strong_actor_ptr>(weak),
              compat::to_message({[this] { react([] {}); }}));
  };
}

void call_relay::set_peer(caf::actor peer) {
  peer_ = std::move(peer);
  compat::monitor(*this, peer_);
}

void call_relay::tell_peer(caf::message frames) {
  send_mail(caf::actor_cast<caf::strong_actor_ptr>(peer_), std::move(frames),
            caf::make_message_id(), ctrl());
}

void call_relay::end(const failure& why) {
  if (std::exchange(has_ended_, true)) return;
  on_end(why);
  peer_ = nullptr;
  quit();
}

void call_relay::react(const std::function<void()>& work) {
  if (!has_ended_) work();
  if (!has_ended_ && internal::clock::now() >= next_beat_) send_heartbeat();
  const auto next_step = has_ended_ ? never : step();
  if (!has_ended_) set_alarm(std::min(next_step, next_beat_));
}

void call_relay::receive(const caf::message& content) {
  const auto packed = packed_frames::in(content);
  const auto sender = caf::actor_cast<caf::actor>(current_sender());
  if (!packed || !sender || (peer_ && sender != peer_)) return;
  silent_beats_ = 0;
  if (!peer_) set_peer(sender);
  const auto read = packed->unpack([this](frame& received) {
    if (received.kind == frame_kind::heartbeat) {
      silence_limit_ = from_plain_body<duration>(received.body);
      next_beat_ = std::min(next_beat_, after(silence_limit_ / beats_per_limit));
    } else if (!has_ended_) {
      on_frame(received);
    }
  });
  if (!read) end(read.error());
}

void call_relay::send_heartbeat() {
  if (++silent_beats_ > beats_per_limit) {
    return end(connection_lost("was silent for " + format_duration(silence_limit_)));
  }
  next_beat_ = after(silence_limit_ / beats_per_limit);
  if (peer_) tell_peer(pack_one(frame_kind::heartbeat, plain_body(silence_limit_)));
}

/// An alarm is the timeout of a request that is never sent. While it is set the actor stays alive.
void call_relay::set_alarm(time_point when) {
  if (when >= alarm_) return;
  alarm_ = when;
  compat::await_response(*this, new_request_id(caf::message_priority::normal),
                         std::max(when - internal::clock::now(), duration{1}),
                         {[this, when](caf::error&) {
                           if (alarm_ == when) alarm_ = never;
                           react([] {});
                         }});
}

failure connection_lost(const std::string& how) {
  return {failure_kind::node_lost, "the connection to the process that published the actor " + how +
                                       "; the call may or may not have run"};
}

}  // namespace bulkhead::internal
