#pragma once

#include <map>

#include "actors/nodes/launcher.hpp"
#include "actors/nodes/node_link.hpp"

namespace bulkhead::internal {

/// The host's side of one agent's life, from the welcome to its loss. One thread reads the link and
/// watches for silence. Other threads may use only the members that say so.
class agent_contact {
 public:
  using event_hook = std::function<void(const worker_event&)>;

  agent_contact(launcher& through, node_name name, duration node_timeout, reactor& events,
                event_hook announce, std::function<void()> on_signalled);
  agent_contact(const agent_contact&) = delete;
  agent_contact& operator=(const agent_contact&) = delete;
  ~agent_contact();

  /// Waits until the agent can start workers. Throws `node_error`.
  std::shared_ptr<node_link> greet(const welcome& settings, duration patience);
  /// Returns when it is lost, or has left.
  /// If the agent or its launcher ends, `wider_cause` may know a better reason than they do.
  void attend(const std::function<std::optional<std::string>()>& wider_cause);

  // For any thread.
  void order(link_order what);
  /// It leaves once it has no work.
  void seal() { wire_->seal(encode_note(host_note{link_order::leave})); }
  node_tally tally() const;

 private:
  /// False at end of file.
  bool listen(time_point until);
  void hear(agent_note note);
  void hear_event(worker_event event);
  void postpone_fencing();
  /// When the agent counts as lost, unless it is heard from first.
  time_point silent_at() const;

  launcher& launcher_;
  const node_name name_;
  const duration node_timeout_;
  const event_hook announce_;
  const std::function<void()> on_signalled_;
  const std::shared_ptr<multiplexer> wire_;
  const multiplexer::listener listener_;
  std::shared_ptr<node_link> agent_;
  std::optional<goodbye> goodbye_;
  duration round_trip_{};
  /// Workers that have started and not ended, by name and trace.
  std::map<std::tuple<std::string, nlohmann::json, std::optional<std::string>>, std::size_t>
      living_;
  std::size_t living_count_ = 0;
  /// Of the keys of `living_`.
  std::size_t living_bytes_ = 0;
  bool wants_events_ = false;

  mutable mutex mutex_;
  time_point fenced_at_ GUARDED_BY(mutex_) = never;
  bool is_paused_ GUARDED_BY(mutex_) = false;
  node_tally tally_ GUARDED_BY(mutex_);
};

}  // namespace bulkhead::internal
