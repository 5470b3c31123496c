#pragma once

#include <map>
#include <set>
#include <unordered_map>

#include "libcore/messaging/endpoint_parts.hpp"
#include "libcore/messaging/open_call.hpp"
#include "libcore/wire/direct_link.hpp"

namespace bulkhead::internal {

/// A direct link to one actor, as its sender keeps it.
struct outbound_link {
  /// A fence holds its replies back, until the other fence has come through the router.
  bool is_fenced() const { return unmatched_fences > 0; }
  void add_reply_word_to(watched_words& words) const {
    if (!is_fenced()) end.add_reply_word_to(words);
  }

  direct_sender end;
  actor_address target;
  std::size_t open_calls = 0;
  std::size_t watched_calls = 0;
  /// Calls that were withdrawn after they had begun, and whose answers have not been read.
  std::size_t abandoned_calls = 0;
  /// The fences that were read from the link, less those from the router.
  std::int64_t unmatched_fences = 0;
  /// A wait for room in the ring was in vain, so the next messages do not wait.
  bool is_congested = false;
};

/// The sending half of an endpoint: its open calls, and its direct links. Not thread-safe.
class outbox {
 public:
  using down_sink = std::function<void(const open_call& watch, std::string down)>;

  outbox(endpoint_parts& parts, down_sink on_down) : parts_{parts}, on_down_{std::move(on_down)} {}

  /// The direct link that the message may take, if there is one. It may be full.
  const std::shared_ptr<outbound_link>* link_for(const message_header& header, std::size_t size);
  /// False if the link is full or sealed. `call` is null for a send.
  bool post(const std::shared_ptr<outbound_link>& link, const message_header& header,
            std::string_view body, const call_ptr& call);
  /// Through the router. `body` must stay valid until the router link has no backlog.
  void route(message_header& header, std::string_view body, const call_ptr& call);
  /// The same for a request that gets no answer.
  call_id route(message_header& header, std::string_view body);

  void withdraw(open_call& call, failure why);
  void withdraw_all(const failure& why);
  void fail_all(const failure& why);
  void watch(open_call& call);
  bool is_empty() const { return calls_.empty(); }
  bool awaits_any_reply() const { return !routed_calls_.empty() || !busy_links_.empty(); }

  // Frames from the router. They throw if a sound router could not have sent them.
  void on_answer(frame& received, std::uint64_t via);
  void on_fence(std::uint64_t link);
  void open_link(std::uint64_t number, const link_offer& offer, int file, unique_fd socket);
  /// False if no link of this sender has the number.
  bool on_link_closed(frame& received);

  /// True if there were any.
  bool read_replies();
  time_point next_due() const { return due_.empty() ? never : due_.begin()->first; }
  void expire(time_point now);

  void ask_for_rings();
  void add_words_to(watched_words& words) const;

 private:
  stamp next_stamp();
  bool has_open_call_to(const actor_address& target) const;
  void enter(const call_ptr& call);
  void set_due(open_call& call, time_point due);
  void on_accepted(open_call& call, stamp at);
  void count_as_accepted(open_call& call);
  void leave_link(open_call& call);
  void add_answers_due(const outbound_link& link, std::ptrdiff_t change);
  void finish(open_call& call, result<std::string> answer);
  bool read_replies(const std::shared_ptr<outbound_link>& link);
  void take_direct_answer(frame& received, std::uint64_t link);
  void close_link(std::shared_ptr<outbound_link> link, const link_ending& ending);

  endpoint_parts& parts_;
  down_sink on_down_;
  call_id next_id_ = 0;
  stamp last_stamp_ = 0;
  std::unordered_map<call_id, call_ptr> calls_;
  std::set<std::pair<time_point, call_id>> due_;
  /// By target, the messages that the router has not yet stamped. A message on a direct link could
  /// overtake them.
  std::map<actor_address, std::size_t> unaccepted_;
  /// By target, the open calls whose answers come through the router.
  std::map<actor_address, std::size_t> routed_calls_;
  std::map<std::uint64_t, std::shared_ptr<outbound_link>> links_;
  /// Those that are not known to be sealed.
  std::map<actor_address, std::shared_ptr<outbound_link>> usable_links_;
  /// Those with open calls.
  std::vector<std::shared_ptr<outbound_link>> busy_links_;
};

}  // namespace bulkhead::internal
