#pragma once

#include <atomic>
#include <deque>
#include <functional>
#include <memory>
#include <unordered_map>
#include <vector>

#include "actors/waiting/reactor.hpp"
#include "actors/waiting/waker.hpp"
#include "libcore/base/mutex.hpp"
#include "libcore/wire/frame.hpp"

namespace bulkhead::internal {

inline constexpr std::size_t largest_link_frame = std::size_t{1} << 20U;

/// Who hears of what happens in one stream. Neither is called under a lock.
struct stream_hooks {
  /// There are bytes to take or room for more, or it has ended.
  waker wake{};
  /// Called on the thread that reads the link, and may throw.
  std::function<void(std::string_view)> on_note{};
};

/// Carries any number of streams over the one link between a host and an agent. Each stream has
/// credit of its own, so a stream that is not read holds up no other. Whoever has something to send
/// writes it, without blocking; one thread reads, and calls `take_in`. Thread-safe.
class multiplexer : public std::enable_shared_from_this<multiplexer> {
 public:
  /// The most bytes of a stream that are sent and not yet taken.
  static constexpr std::size_t window = std::size_t{1} << 20U;
  /// A sender with more than this unsent should wait to be woken.
  static constexpr std::size_t enough_unsent = std::size_t{256} << 10U;

  /// The link's record of one stream. The link's mutex guards the fields that are not atomic.
  struct lane {
    call_id number = 0;
    std::shared_ptr<const stream_hooks> hooks{};
    std::string inbox{};
    std::size_t may_receive = window;
    std::size_t credit_owed = 0;
    std::deque<std::string> outbox{};
    std::size_t sent_of_first = 0;
    std::size_t may_send = window;
    bool awaits_turn = false;
    std::atomic<std::size_t> unsent = 0;
    std::atomic<bool> has_input = false;
    /// Nothing will be added to the inbox.
    std::atomic<bool> has_ended = false;
  };

  /// For the thread that reads.
  struct listener {
    std::function<void(std::string_view)> on_note;
    /// Only an agent has one. It gets what the host passed to `open`.
    std::function<void(std::shared_ptr<lane>, std::string_view)> on_open{};
  };

  /// `output` does not block, and stays open until `end`.
  multiplexer(int output, reactor& events) : output_{output}, events_{events} {}

  /// Throws `protocol_error`, and what the hooks throw.
  void take_in(std::string_view bytes, const listener& hears);
  /// Nothing more is sent or received.
  void end();
  /// The same, but returns what has to be written for the peer to get this one last note.
  std::string end_with(std::string_view last_note);

  /// Null if the link has ended or is sealed.
  std::shared_ptr<lane> open(std::string_view purpose);
  /// The one stream that both ends have from the start, for their routers. It holds up no `seal`.
  std::shared_ptr<lane> standing_lane();
  /// No stream begins from now on, and the peer gets this note once the last has closed.
  void seal(std::string last_note);
  /// Without `now` it goes out with the next thing that does.
  void note(call_id stream, std::string_view body, bool now = true);

  void attach(lane& which, stream_hooks hooks);
  void send(const std::shared_ptr<lane>& which, std::string bytes);
  /// Swaps the inbox for `emptied`.
  void take(lane& which, std::string& emptied);
  /// On the host this closes it. An agent's still sends what it has.
  void let_go(lane& which);

 private:
  using sleepers = std::vector<std::shared_ptr<const stream_hooks>>;

  static constexpr call_id standing = no_call;

  bool has_work() const REQUIRES(mutex_) { return lanes_.size() > lanes_.count(standing); }
  void take_frame(const frame& one, const listener& hears, sleepers& woken);
  void update_lane(const std::shared_ptr<lane>& which, const frame& one, sleepers& woken)
      REQUIRES(mutex_);
  void queue_for_turn(const std::shared_ptr<lane>& which) REQUIRES(mutex_);
  void compose(sleepers& woken) REQUIRES(mutex_);
  void write_out(sleepers& woken) REQUIRES(mutex_);
  /// Writes what it can, and then wakes the streams in `woken` and those that now have room.
  void flush(sleepers woken = {});
  void await_room() REQUIRES(mutex_);

  const int output_;
  reactor& events_;
  frame_reader reader_{largest_link_frame};

  mutex mutex_;
  std::unordered_map<call_id, std::shared_ptr<lane>> lanes_ GUARDED_BY(mutex_);
  call_id last_opened_ GUARDED_BY(mutex_) = 0;
  std::deque<std::shared_ptr<lane>> turns_ GUARDED_BY(mutex_);
  /// Whole frames that go before any data.
  std::string urgent_ GUARDED_BY(mutex_);
  std::string writing_ GUARDED_BY(mutex_);
  std::size_t written_ GUARDED_BY(mutex_) = 0;
  bool is_socket_ GUARDED_BY(mutex_) = true;
  /// Only while the output is full.
  std::shared_ptr<reactor::watch> room_ GUARDED_BY(mutex_);
  reactor::timer retry_ GUARDED_BY(mutex_);
  std::optional<std::string> seal_ GUARDED_BY(mutex_);
  bool has_ended_ GUARDED_BY(mutex_) = false;
};

}  // namespace bulkhead::internal
