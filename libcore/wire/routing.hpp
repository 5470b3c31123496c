#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include <bulkhead/actor_id.hpp>
#include <bulkhead/worker_options.hpp>

#include "libcore/wire/frame.hpp"
#include "libcore/wire/records.hpp"

// The bodies of the frames that go to and from a router.
namespace bulkhead::internal {

using detail::actor_address;

inline std::string label_of(const actor_address& address) {
  return to_string(detail::access::make<bulkhead::actor_id>(address));
}

/// For people: the behaviour, the key if there is one, and the id.
inline std::string label_of_actor(const std::string& behaviour, const actor_address& address) {
  constexpr std::size_t longest_shown = 64;
  const auto& key = address.key;
  const auto name = behaviour + (key ? '[' + key->substr(0, longest_shown) + ']' : "");
  return (name.empty() ? "" : name + ' ') + label_of(address);
}

inline std::optional<std::string> key_of(const actor_address& address) {
  return address.key ? std::optional{*address.key} : std::nullopt;
}

inline constexpr std::size_t longest_key = 4096;
inline constexpr std::size_t longest_name = 4096;

/// When a message was sent, by this machine's clock. An actor serves the oldest message first,
/// whichever way the message has come. A sender's stamps rise strictly, which keeps its order.
using stamp = std::uint64_t;

inline stamp stamp_of(time_point moment) {
  return static_cast<stamp>(moment.time_since_epoch().count());
}

/// Each comment names the body of the request.
enum class purpose : std::uint8_t {
  // These go into the actor's mailbox.
  send,  ///< An argument. The answer is `accepted`.
  call,  ///< An argument.
  tick,  ///< An argument, from a timer. The answer comes when the message begins.
  stop,  ///< Empty. The answer is `accepted`.

  // These are for the host's router.
  kill,          ///< Empty; to an agent, the verdict.
  watch,         ///< Empty. Each restart gives a row with a `down`, and the reply is the last one.
  link,          ///< `link_request`, which the first router fills in.
  find,          ///< A name. The reply is the actor's address.
  reserve_name,  ///< A name, which is kept for a child until this is cancelled. Gets `accepted`.
  restore,       ///< Empty. The reply is a `restored_state`.
  save,          ///< A packed state, or empty to erase it. The reply says that it is committed.

  // These are for the sender's own router.
  spawn,         ///< `spawn_request`. The reply is the actor's address.
  set_timer,     ///< An argument. There is no answer.
  cancel_timer,  ///< The call id of `set_timer`.
  leave,         ///< Empty. Ends the sender's timers and children.
};

/// A *signal* is a tick that the host's router sends. It has one of these in place of a method, and
/// takes no room in the mailbox.
enum router_signal : std::uint64_t {
  /// Once it begins, the actor has finished with the messages ahead of it.
  ping = ~std::uint64_t{0},
  /// A keyed actor ends in good order, unless it has open calls.
  give_way = ping - 1,
  /// This one is a stop, not a tick. Unlike an application's stop, it is not for a successor.
  drain = ping - 2,
};

inline bool is_signal(std::uint64_t method) { return method >= router_signal::drain; }

/// Comes ahead of each request. Between machines its deadline is the time that remains.
struct message_header {
  internal::purpose purpose = purpose::send;
  actor_address target{};
  /// A `method_entry::key`.
  std::uint64_t method = 0;
  time_point deadline = never;
  internal::stamp stamp = 0;
  /// If not 0, a body of this size follows once the mailbox has made room for it.
  std::uint64_t announced_size = 0;
  /// For `set_timer`.
  duration delay{};
  bool repeats = false;
  /// It waits for room instead of failing with `mailbox_full`.
  bool may_wait = false;
  bool wants_rows = false;
  bool wants_progress = false;
  bool wants_diagnostics = false;
  /// Another router has accepted it, so it must not be refused or acknowledged again.
  bool was_accepted = false;
  /// Encoded JSON, or empty.
  std::string trace{};
  /// For `restore` and `save`: the number of the worker at its own router, which fills this in.
  std::uint64_t worker = 0;

  bool goes_into_mailbox() const { return purpose <= purpose::stop; }
  bool is_about_state() const { return purpose == purpose::restore || purpose == purpose::save; }
  bool wants_frames() const { return wants_rows || wants_progress || wants_diagnostics; }

  static auto fields(auto& x) {
    return std::tie(x.purpose, x.target, x.method, x.deadline, x.stamp, x.announced_size, x.delay,
                    x.repeats, x.may_wait, x.wants_rows, x.wants_progress, x.wants_diagnostics,
                    x.was_accepted, x.trace, x.worker);
  }
};

/// A method may be this many bytes of rows and events ahead of its caller, and one frame more.
inline constexpr std::size_t most_unread_rows = std::size_t{256} << 10U;

inline std::size_t weight_of_row(std::string_view body) { return body.size() + 64; }

/// What the host or an agent keeps for each waiting message, beside its argument and trace.
inline constexpr std::size_t message_overhead = 256;

/// A number of messages, and their bytes.
struct mailbox_room {
  std::size_t messages = 0;
  std::size_t bytes = 0;

  static auto fields(auto& x) { return std::tie(x.messages, x.bytes); }
};

/// What makes a worker an actor.
struct actor_terms {
  actor_address address{};
  mailbox_room bounds{};
  std::optional<duration> method_timeout{};
  duration shutdown_timeout{};
  /// Its worker may be replaced, so its messages outlive the worker. That includes keyed actors.
  bool is_supervised = false;
  /// `worker_options::name`
  std::string given_name{};
  /// Set if it is keyed.
  std::optional<duration> idle_after{};
  /// A worker holds a slot while it waits for this one to start.
  bool is_awaited = false;

  static auto fields(auto& x) {
    return std::tie(x.address, x.bounds, x.method_timeout, x.shutdown_timeout, x.is_supervised,
                    x.given_name, x.idle_after, x.is_awaited);
  }
};

/// An agent tells the host that a keyed actor has become idle, or has work again.
struct key_activity {
  actor_address actor{};
  bool is_active = false;

  static auto fields(auto& x) { return std::tie(x.actor, x.is_active); }
};

/// Saved state is *packed* as one string: the description of its type, and then its value.
struct unpacked_state {
  std::string_view type;
  std::string_view value;
};

/// Throws `codec_error`.
unpacked_state unpack_state(std::string_view packed);
std::string pack_state(const unpacked_state& parts);

struct restored_state {
  /// The router keeps the state in its own memory, and reads whatever the worker leaves in its
  /// link. So the worker commits by writing a `saved` frame, and waits for no answer.
  bool commits_by_frame = false;
  /// Empty if there is no state.
  std::string packed{};

  static auto fields(auto& x) { return std::tie(x.commits_by_frame, x.packed); }
};

/// An actor's worker has started on a node.
struct located_actor {
  actor_terms terms{};
  std::string name{};
  /// The agent has started it for a worker, so the host has not heard of it before.
  bool is_nested = false;

  static auto fields(auto& x) { return std::tie(x.terms, x.name, x.is_nested); }
};

/// The host sends what it holds for a located actor between two of these.
struct hand_over_step {
  actor_address actor{};
  bool is_last = false;

  static auto fields(auto& x) { return std::tie(x.actor, x.is_last); }
};

struct link_request {
  actor_address from{};
  /// Otherwise only the target's end affects `from`.
  bool is_mutual = false;

  static auto fields(auto& x) { return std::tie(x.from, x.is_mutual); }
};

struct spawn_request {
  std::string behaviour{};
  std::string signature{};
  worker_options options{};
  std::string argument{};

  static auto fields(auto& x) { return std::tie(x.behaviour, x.signature, x.options, x.argument); }
};

/// One end of a direct link. The frame's call id is the link's number.
struct link_offer {
  /// The link's receiver; null if that is whoever gets this offer.
  actor_address target{};
  /// How much may wait in it. The bytes are those of its ring.
  mailbox_room allowance{};

  static auto fields(auto& x) { return std::tie(x.target, x.allowance); }
};

/// What has become of the calls that are still open on a direct link.
struct link_ending {
  /// These had not begun. The router has taken them over, each under the second id.
  std::vector<std::pair<call_id, call_id>> moved{};
  call_id guilty = no_call;
  failure for_guilty{};
  failure for_others{};

  static auto fields(auto& x) { return std::tie(x.moved, x.guilty, x.for_guilty, x.for_others); }
};

/// The failure of a message whose sender wants no reply.
struct unanswered_failure {
  /// The behaviour.
  std::string name{};
  nlohmann::json trace{};
  failure error{};
  std::optional<std::string> key{};

  static auto fields(auto& x) { return std::tie(x.name, x.trace, x.error, x.key); }
};

/// Throws `codec_error`.
message_header decode_header(std::string& body, const detail::message_limits& limits);

/// Why a key or a name cannot be used, if it is too long.
std::optional<failure> check_key(const actor_address& address);
std::optional<failure> check_name(std::string_view name);

/// What a caller is told of an `error` frame from an actor. Only a router gives other verdicts.
failure believable_error(failure claimed);

/// For a message that an actor's end has left unanswered. `verdict` is empty after an orderly end.
failure actor_is_down(const std::string& who, const std::optional<failure>& verdict,
                      std::optional<bool> began);

}  // namespace bulkhead::internal

/// The stop token stays behind.
template <>
struct bulkhead::detail::record<bulkhead::worker_options> {
  static auto fields(auto& x) {
    return std::tie(x.memory, x.isolation, x.expected_version, x.trace, x.confine, x.max_processes,
                    x.shutdown_timeout, x.start_timeout, x.queue_wait, x.on, x.mailbox.messages,
                    x.mailbox.bytes, x.method_timeout, x.name);
  }
};
