#pragma once

#include <deque>
#include <map>

#include "libcore/messaging/endpoint_parts.hpp"
#include "libcore/wire/direct_link.hpp"

namespace bulkhead::internal {

/// A direct link from one sender, as the actor keeps it.
struct inbound_link {
  direct_receiver end;
  /// Calls that have begun. The link stays open for their answers.
  std::size_t unanswered = 0;
  /// The inbox's count of detours, as of the last fence.
  std::uint64_t fenced_detours = 0;
};

/// A call that this endpoint serves: the number of its direct link or else 0, and its id.
using served_key = std::pair<std::uint64_t, call_id>;

/// Something for an actor's thread to do: a message, or else a callback.
struct incoming_message : direct_message {
  internal::purpose purpose = purpose::send;
  /// Null unless it came over a direct link.
  std::shared_ptr<inbound_link> link{};
  bool wants_rows = false;
  bool wants_progress = false;
  bool wants_diagnostics = false;
  std::function<void()> callback{};

  served_key key() const {
    return {link ? link->end.number : 0, purpose == purpose::call ? record.call : no_call};
  }
  /// By its claim, which a later message may have overwritten. `header` is the router link's.
  bool is_withdrawn(router_link_header& header) const {
    return link ? link->end.is_given_up(index) : header.claims.is_withdrawn(index);
  }
};

/// The receiving half of an endpoint. It merges the router's messages, those of the direct links
/// and the endpoint's own, oldest first. Not thread-safe.
class inbox {
 public:
  /// Where the oldest message is.
  struct choice {
    /// 0 if there is none.
    internal::stamp stamp = 0;
    /// A position in the list of links, or one of the two below.
    std::size_t source = 0;

    bool operator==(const choice&) const = default;
  };

  explicit inbox(endpoint_parts& parts) : parts_{parts} {}

  /// `held_back` is the router link's, as it was before the router's frames were last read.
  choice oldest(stamp held_back);
  /// False if the message was withdrawn.
  bool take(const choice& chosen, incoming_message& into);
  /// Whether it has taken all that `oldest` has seen.
  bool has_caught_up() const;
  void add_own(incoming_message message) { own_.push_back(std::move(message)); }
  /// Takes the oldest callback, whatever messages wait. False if there is none.
  bool take_callback(incoming_message& into);
  std::deque<incoming_message> take_own() { return std::exchange(own_, {}); }

  /// `body` must stay valid until the router link has no backlog.
  void answer(const incoming_message& message, frame_kind kind, std::string_view body);
  /// The call will be answered in a later turn. `is_kept` says that a `reply` stands for it, which
  /// any thread could answer.
  void defer(const incoming_message& call, bool is_kept);
  bool is_kept(const served_key& call) const;
  bool keeps_any_reply() const;
  /// Whether a caller still waits for the answer to a deferred call.
  bool owes_any_reply() const;
  /// For a deferred call.
  bool is_given_up(const served_key& call) const;
  /// Whether a row or an event of the call may be sent, or is no longer wanted.
  bool has_credit(call_id call) const;
  /// False if it is no longer wanted.
  bool send_row(call_id call, frame_kind kind, std::string_view body);

  // Frames from the router. They throw if a sound router could not have sent them.
  void on_request(message_header header, frame& received);
  void on_credit(call_id call, std::uint64_t bytes);
  void on_given_up(const served_key& call);
  void open_link(std::uint64_t number, const link_offer& offer, int file, unique_fd socket);
  void on_link_sealed(std::uint64_t number);

  void ask_for_rings();
  void add_words_to(watched_words& words) const;

 private:
  struct deferred_call {
    bool is_kept = false;
    bool is_given_up = false;
  };

  static constexpr std::size_t from_router = SIZE_MAX;
  static constexpr std::size_t from_self = SIZE_MAX - 1;

  bool take_routed(incoming_message& into);
  bool answer_directly(const incoming_message& message, frame_kind kind, std::string_view body);
  /// Closes the link if it is broken, or has nothing more to do.
  stamp peek(std::size_t position);
  void close_link(std::shared_ptr<inbound_link> link);

  endpoint_parts& parts_;
  /// The router keeps these few, since they count against the worker's cap.
  std::deque<incoming_message> routed_;
  std::uint64_t routed_count_ = 0;
  std::deque<incoming_message> own_;
  std::vector<std::shared_ptr<inbound_link>> links_;
  /// For each begun call that wants rows or events: how many bytes of them may still be sent.
  std::map<call_id, std::int64_t> credit_;
  std::map<served_key, deferred_call> deferred_;
  /// Counts the answers that an answer on a direct link could overtake: those through the router,
  /// and those on a sealed link, whose sender may have a new one. A new link starts behind.
  std::uint64_t detours_ = 1;
};

}  // namespace bulkhead::internal
