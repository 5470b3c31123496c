#pragma once

#include <deque>
#include <list>
#include <map>
#include <queue>
#include <set>
#include <unordered_map>

#include <bulkhead/events.hpp>

#include "actors/router/service_records.hpp"
#include "actors/state/state_job.hpp"
#include "actors/waiting/reactor.hpp"
#include "actors/waiting/stall_clock.hpp"
#include "libcore/decisions/deadlock.hpp"
#include "libcore/wire/direct_link.hpp"
#include "libcore/wire/messages.hpp"
#include "libcore/wire/router_link.hpp"

// A router's records. The router's mutex guards all of them, and the functions in this folder that
// take a `routing_state` are called with that mutex held.
namespace bulkhead::internal {

struct actor_record;
struct party;
struct routed_request;
struct timer_record;

using request_ptr = std::shared_ptr<routed_request>;
using request_list = std::list<request_ptr>;

/// How far a request has got. Each of the first four stages is a list in the actor's record.
enum class stage : std::uint8_t {
  parked,    ///< It waits for room in the mailbox.
  reserved,  ///< It has room, and its body has been asked for.
  queued,
  handed,  ///< The actor's worker or its agent has it, and has not begun it.
  begun,
  watching,  ///< It waits for the actor's end.
  spawning,
  relayed,   ///< An agent has passed it on to the host.
  unplaced,  ///< It is in no list: it is new, or over, or its reservation has lapsed.
};

struct routed_request {
  message_header header;
  std::string body;
  /// Null if nobody waits for an answer.
  party* from = nullptr;
  call_id call = no_call;
  /// In place of `from`, for a tick, or for the watch on its target.
  timer_record* timer = nullptr;
  /// Whom it was passed to, and under which id.
  party* to = nullptr;
  call_id to_call = no_call;

  actor_record* actor = nullptr;
  request_list::iterator position{};
  /// What it takes of the mailbox, and what it is charged to its sender until it gets there.
  std::size_t weight = 0;
  std::size_t charge = 0;
  /// For a worker: its index in the `claim_table`, and `frames_queued` after its last frame.
  std::uint64_t index = 0;
  std::uint64_t last_frame = 0;
  /// The bytes of rows and events that its callee may still send.
  std::int64_t credit = most_unread_rows;
  internal::stage stage = stage::unplaced;
  /// An agent has been told to withdraw it, and has not answered yet.
  bool is_cancelled = false;
  /// It was sent to a group, which has passed it to this member.
  bool is_from_group = false;

  bool is_signal() const { return internal::is_signal(header.method); }
};

/// Somebody that a router exchanges frames with.
struct party {
  virtual ~party() = default;

  /// Queues a frame. A body that has an `owner` need not be copied.
  virtual void write(frame_kind kind, call_id call, std::string_view body,
                     std::shared_ptr<const void> owner) = 0;

  party_number number = 0;
  /// Its own open requests, and those that it was passed.
  std::unordered_map<call_id, request_ptr> calls;
  std::unordered_map<call_id, request_ptr> passed;
  call_id next_call = 0;
  /// What the router keeps for it beside mailboxes: parked messages and timers.
  std::size_t charged = 0;
  /// It belongs to the request that follows.
  std::optional<message_header> next_header;
  /// It is in the list of those that have frames to flush.
  bool is_touched = false;
};

/// The actors that a worker has started. It outlives the worker until they are gone.
struct family {
  std::set<actor_address> children;
  /// The size of `children`, for other threads.
  std::atomic<std::size_t> size = 0;
  std::function<void()> on_gone;
  /// A `leave` request that waits for them to be gone.
  request_ptr leaving;
};

/// A worker on this machine, or the host's own threads.
struct member final : party {
  member(int file, std::size_t largest_frame, std::shared_ptr<reactor::watch> socket,
         member_terms terms);

  void write(frame_kind kind, call_id call, std::string_view body,
             std::shared_ptr<const void> owner) override;

  /// Frames that it can do without are then dropped, so that others cannot fill its backlog.
  bool is_far_behind() const { return link.backlog_bytes() > std::size_t{1} << 20U; }

  const std::shared_ptr<reactor::watch> socket;
  router_link link;
  const member_terms terms;
  const std::shared_ptr<internal::family> family = std::make_shared<internal::family>();
  /// Set while it is an actor's worker.
  actor_record* actor = nullptr;
  std::map<call_id, std::shared_ptr<timer_record>> timers;
  /// The direct link whose call the next frame answers, or 0.
  std::uint64_t via = 0;
  /// Set if it has sent more than is read at once.
  reactor::timer next_read;
  /// Why the router has stopped it, if it has.
  std::optional<failure> stopped_for;
  /// It has broken the protocol, and is no longer read.
  bool is_distrusted = false;
  /// Its latest `restore` or `save`. It may have only one open.
  std::weak_ptr<routed_request> state_request;

  /// The direct links that it sends or receives on.
  std::set<std::uint64_t> direct_links;
  /// By target: how many messages it has sent through the router lately.
  std::map<actor_address, std::size_t> traffic;
};

/// Another router: an agent's as the host sees it, or the host's as an agent sees it.
struct peer final : party {
  void write(frame_kind kind, call_id call, std::string_view body,
             std::shared_ptr<const void> /*owner*/) override {
    frames.send(kind, call, body);
  }

  frame_writer frames;
  /// Has `frames` sent. Call it without the mutex.
  std::function<void()> flush;
  /// The link cannot take more for now.
  bool is_full = false;
};

/// A direct link, from its offer until the actor has finished with it.
struct link_record {
  link_record(std::uint64_t number, actor_record& actor, member& sender,
              const mailbox_room& allowance, int file)
      : number{number}, actor{&actor}, sender{&sender}, allowance{allowance}, memory{file} {}

  std::uint64_t number;
  actor_record* actor;
  /// Null once the sender has gone, or has given the link up.
  member* sender;
  mailbox_room allowance;
  direct_memory memory;
  /// The sender's ends, until the actor has opened its own.
  unique_fd file;
  unique_fd socket;
  bool is_sealed = false;
  /// The actor's frames that wait in the sender's backlog, each as that link's `frames_queued`.
  std::queue<std::uint64_t, std::list<std::uint64_t>> unwritten;
  /// To tell whether it is in use.
  std::uint64_t seen_taken = 0;
  time_point seen_at = clock::now();
};

struct timer_record {
  member* owner;
  call_id id;
  message_header header;
  std::string body;
  time_point due{};
  reactor::timer alarm{};
  /// Its message that has not begun. There is no alarm meanwhile.
  request_ptr tick{};
  /// It ends the timer when the target ends.
  request_ptr watch{};
  bool is_ending = false;
  /// The `cancel_timer` requests that wait for that message's withdrawal.
  std::vector<request_ptr> cancellers{};
};

/// Who serves an actor's mailbox: a member, or a peer with the number of its worker.
struct actor_server {
  party* who = nullptr;
  party_number worker = 0;
};

/// Where the `method_timeout` of an actor's worker stands.
struct turn_watch {
  reactor::timer alarm{};
  /// No alarm is set, because the actor was idle.
  bool awaits_turn = false;
  stamp turn = 0;
  /// The runtime's stalls in all, and those within `turn`.
  duration stalled{};
  duration excused{};
};

/// An actor. The host has a record of every actor, and an agent has one of each that runs there.
struct actor_record {
  actor_terms terms;
  std::string name;

  actor_server server{};
  /// The same party, if it is a member.
  member* worker = nullptr;
  /// Workers that have started while the end of the previous one is still on its way.
  std::list<actor_server> successors{};

  // The mailbox.
  request_list parked{};
  request_list reserved{};
  request_list queued{};
  request_list handed{};
  /// What is in the last three lists.
  mailbox_room held{};
  reactor::timer reservations_lapse{};
  /// The weights of the messages that the worker has been handed and not yet taken.
  std::deque<std::size_t> window{};
  std::size_t window_bytes = 0;
  std::uint64_t handed_count = 0;
  std::set<std::uint64_t> direct_links{};
  turn_watch turns{};
  /// How many of its waiting messages ask it to stop. They take no room.
  std::size_t waiting_stops = 0;
  /// It was asked to stop, and no successor will follow.
  bool is_stopping = false;

  /// On an agent, what the host has done since the worker started. Until the host has handed over
  /// all that it holds, messages from this node are parked, so that they overtake nothing.
  enum class hand_over : std::uint8_t { awaited, begun, complete } handing = hand_over::complete;
  /// Some of those may be messages that do not wait for room.
  bool has_impatient_parked = false;
  std::vector<std::pair<call_id, deadlock_probe>> parked_probes{};
  /// The parent's request, which is answered once the host knows of the actor.
  request_ptr spawn{};

  // Its life.
  request_list watchers{};
  /// The actors that it is linked to, each with whether this actor's failure ends that one.
  std::map<actor_address, bool> linked{};
  std::shared_ptr<internal::family> family{};
  /// Whether its keeper, which starts its workers and holds their leases, is on this machine.
  bool has_keeper = false;
  std::function<void()> cancel_start{};
  bool is_closing = false;
  bool expects_restart = false;
  /// Its worker has ended with this verdict, and it is not yet known whether another will follow.
  std::optional<std::optional<failure>> unreported_end{};
  /// For the first worker that starts.
  std::optional<failure> pending_kill{};

  /// Its supervisor has given up, which counts for more than the end of its last worker.
  std::optional<failure> final_verdict{};

  // Only the host sets these.
  std::string path{};
  bool is_temporary = false;
  /// The saved state that it has begun to use.
  std::optional<state_owner> held_state{};
  actor_address member_of{};
  std::unique_ptr<group_record> group{};
  std::unique_ptr<key_record> key{};
  std::shared_ptr<key_set> keys{};

  std::string label() const { return label_of_actor(name, terms.address); }
};

struct ended_actor {
  /// The behaviour's, if it is remembered.
  std::string name;
  std::optional<failure> verdict;
};

struct routing_state {
  using task = std::function<void(routing_state&)>;

  const detail::message_limits limits;
  const stall_clock& stalls;
  /// Runs a task at that time, with the mutex held.
  std::function<reactor::timer(time_point, task)> at{};
  std::function<void(const worker_event&)> announce{};
  /// The same as `at`, for a task that is due now. Call it without the mutex.
  std::function<void(const task&)> enter{};
  /// Null without a state file.
  std::function<void(state_job)> to_state_file{};

  party_number last_party = 0;
  std::map<party_number, std::shared_ptr<party>> parties{};
  /// Set on an agent.
  peer* host = nullptr;
  std::map<actor_address, actor_record> actors{};
  /// The actors that have ended most recently, and their order.
  std::map<actor_address, ended_actor> ended{};
  std::deque<actor_address> ended_order{};
  std::uint64_t last_link = 0;
  std::map<std::uint64_t, link_record> direct_links{};
  stamp last_stamp = 0;
  call_id last_moved_call = call_id{1} << 63U;

  /// The actors' names, and those that are kept for children that are about to start.
  std::map<std::string, actor_address, std::less<>> names{};
  std::map<std::string, request_ptr, std::less<>> reserved_names{};
  /// By behaviour.
  std::map<std::uint32_t, std::shared_ptr<key_set>> key_sets{};
  /// The packed states, if there is no state file.
  std::map<state_owner, std::string> states{};
  std::map<state_owner, actor_address> state_holders{};
  /// They wait for the end of an earlier worker, which may still have something to commit.
  std::vector<request_ptr> waiting_restores{};

  /// The groups, keys and sets of keys that are to be looked at before the flush. That may end a
  /// record or fill another's mailbox, which the code that has the news cannot allow.
  std::vector<actor_address> due{};
  /// The parties that have frames to flush.
  std::vector<party_number> touched{};
  /// The members that are not read while the link to the host is full.
  std::set<party_number> stalled{};
  /// What the reactor's thread is to do without the mutex, in this order.
  std::vector<std::function<void()>> chores{};

  /// Null if it is gone, or of another kind.
  template <class Kind = party>
  Kind* find_party(party_number number) const {
    const auto found = parties.find(number);
    return found == parties.end() ? nullptr : dynamic_cast<Kind*>(found->second.get());
  }
  actor_record* find_actor(const actor_address& address) {
    const auto found = actors.find(address);
    return found == actors.end() ? nullptr : &found->second;
  }

  void note_due(const actor_address& address) {
    if (due.empty() || due.back() != address) due.push_back(address);
  }
  void touch(party& one) {
    if (!std::exchange(one.is_touched, true)) touched.push_back(one.number);
  }
  void send(party& to, frame_kind kind, call_id call, std::string_view body = {},
            std::shared_ptr<const void> owner = nullptr) {
    touch(to);
    to.write(kind, call, body, std::move(owner));
  }
  void send_encoded(party& to, frame_kind kind, call_id call, const auto& value) {
    send(to, kind, call, detail::encode(value, own_limits));
  }
  /// Later than every stamp so far, and no earlier than the sender's, if that is credible.
  stamp next_stamp(stamp senders = 0) {
    constexpr stamp most_ahead = 1'000'000;
    const auto now = stamp_of(clock::now());
    return last_stamp = std::max({now, last_stamp + 1, std::min(senders, now + most_ahead)});
  }
};

}  // namespace bulkhead::internal
