#pragma once

#include <memory>

#include <bulkhead/events.hpp>

#include "actors/nodes/node_link.hpp"
#include "actors/router/actor_setup.hpp"
#include "actors/state/state_job.hpp"
#include "actors/waiting/stall_clock.hpp"

namespace bulkhead::internal {

struct actor_record;
struct routing_state;

/// A worker's place at its router. Thread-safe.
struct membership {
  party_number number = 0;
  /// Wakes the worker if it is waiting for messages.
  std::function<void()> ring;
  std::function<bool()> has_children;
};

/// Knows where each actor of a runtime is, holds the mailboxes, and carries the messages that take
/// no direct link. The host has one, and so has each agent. It has no thread: whoever has news for
/// it does the work. Thread-safe.
class router : public std::enable_shared_from_this<router> {
 public:
  /// `announce` is called on the reactor's thread. Call `close` before `events` is destroyed.
  /// `to_state_file` is called under the router's mutex. Without it, state is kept in memory.
  static std::shared_ptr<router> create(reactor& events, const stall_clock& stalls,
                                        const detail::message_limits& limits,
                                        std::function<void(const worker_event&)> announce,
                                        std::function<void(state_job)> to_state_file);
  explicit router(reactor& events);
  ~router();

  /// Sends a worker its router link through `socket`. Empty if that cannot be done.
  std::optional<membership> admit(unique_fd socket, member_terms terms);
  /// The worker's process tree is gone.
  void on_worker_end(party_number worker, const std::optional<failure>& verdict);

  /// What the endpoint of the host's own threads is made from.
  struct host_access {
    unique_fd file;
    unique_fd socket;
    std::function<void()> ring;
  };
  /// Throws if descriptors run out, or the router is closed.
  host_access admit_host();

  void add_agent(const std::shared_ptr<node_link>& agent);
  /// For an agent's router.
  void set_host(const std::shared_ptr<multiplexer>& wire);

  // For an actor's *keeper*, which starts its workers and holds their leases.
  /// From now on messages to the actor wait for its worker. A supervisor may add an actor again,
  /// whether or not it has closed that actor.
  result<actor_address> add_actor(actor_setup setup);
  void answer_spawn(const spawn_origin& origin, const result<actor_address>& child);
  void expect_restart(const actor_address& actor);
  /// Whether the actor may have served a message. Its keeper can hear of its start later than that.
  bool may_be_serving(const actor_address& actor);
  /// The actor serves what is queued and then ends. It takes no more messages.
  void drain_actor(const actor_address& actor);
  /// No further worker will start. `verdict` counts only if no worker's end is left to report, or
  /// if it says that a supervisor has given up.
  void close_actor(const actor_address& actor, const std::optional<failure>& verdict);
  /// All the group's members have ended. This stands for the end of a worker.
  void on_group_end(const actor_address& group, const std::optional<failure>& verdict);
  /// Other work needs the slot of a keyed actor.
  void ask_to_give_way(const actor_address& key);
  /// The key's worker is sure to be gone. If its constructor never returned, the messages that wait
  /// get `start_failure`.
  void on_key_vacated(const actor_address& key, const std::optional<failure>& start_failure);

  /// Ends every link. Nothing is routed afterwards.
  void close();

 private:
  class peer_stream;

  /// Runs `work` under the mutex, unless the router is closed, and then sends what it has queued.
  void with_state(const std::function<void(routing_state&)>& work);
  /// The same, if the actor has a record.
  void with_actor(const actor_address& address,
                  const std::function<void(routing_state&, actor_record&)>& work);
  void add_peer(const std::shared_ptr<multiplexer>& wire, std::shared_ptr<node_link> agent);
  void serve_member(party_number number);
  void do_chores();

  reactor& events_;
  mutex mutex_;
  /// Null once the router is closed.
  std::unique_ptr<routing_state> state_ GUARDED_BY(mutex_);
  reactor::timer chores_due_ GUARDED_BY(mutex_);
};

}  // namespace bulkhead::internal
