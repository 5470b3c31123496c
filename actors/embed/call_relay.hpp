#pragma once

#include "actors/base/mail.hpp"
#include "actors/embed/network_frames.hpp"
#include "actors/mailbox/pending_call.hpp"

namespace bulkhead::internal {

/// One end of a call between actor systems: a hidden actor that lives for that call. It keeps its
/// `pending_call` in step with the other end's, and notices when that end is gone. It needs no
/// runtime.
class call_relay : public caf::event_based_actor {
 public:
  call_relay(caf::actor_config& config, duration silence_limit)
      : event_based_actor{config}, silence_limit_{silence_limit} {}

  caf::behavior make_behavior() final;

  /// Does not keep the actor alive.
  waker as_waker();

 protected:
  virtual void on_start() = 0;
  /// Throws if the frame cannot be read.
  virtual void on_frame(frame& received) = 0;
  /// A monitored actor other than the peer has ended.
  virtual void on_down(const caf::error& /*reason*/) {}
  /// Called after whatever happens. Returns when it wants to be called again if nothing does.
  virtual time_point step() = 0;
  /// The relay is ending. A call that is not over must end with it.
  virtual void on_end(const failure& why) = 0;

  bool has_peer() const { return static_cast<bool>(peer_); }
  void set_peer(caf::actor peer);
  void tell_peer(caf::message frames);
  void end(const failure& why);
  /// Does `work` and takes a step, unless the actor has ended.
  void react(const std::function<void()>& work);

 private:
  /// Silence is counted in this end's own heartbeats, not in time. So a process that was suspended
  /// does not blame its peer.
  static constexpr int beats_per_limit = 4;

  void receive(const caf::message& content);
  void send_heartbeat();
  void set_alarm(time_point when);

  caf::actor peer_;
  duration silence_limit_;
  int silent_beats_ = 0;
  time_point next_beat_ = never;
  time_point alarm_ = never;
  bool has_ended_ = false;
};

template <class Relay, class... Arguments>
std::pair<caf::actor, Relay&> spawn_relay(caf::actor_system& system, Arguments... arguments) {
  const compat::logger_guard leaves_no_reference;
  auto handle =
      caf::actor_cast<caf::actor>(system.spawn<Relay, caf::hidden>(std::move(arguments)...));
  return {handle, static_cast<Relay&>(*caf::actor_cast<caf::abstract_actor*>(handle))};
}

failure connection_lost(const std::string& how);

/// Whether it is CAF's proxy for an actor of another system.
inline bool is_remote(const caf::actor& actor) {
  return actor->node() != actor->home_system().node();
}

/// Has a remote actor serve the call. The call is on its way when this returns, so it keeps its
/// place among the caller's other messages.
void send_remote_call(const caf::actor& worker, const std::shared_ptr<pending_call>& call);

}  // namespace bulkhead::internal
