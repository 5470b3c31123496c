#pragma once

#include <atomic>
#include <list>
#include <optional>
#include <thread>

#include "libcore/base/forks.hpp"
#include "libcore/base/mutex.hpp"
#include "libcore/messaging/inbox.hpp"
#include "libcore/messaging/outbox.hpp"
#include "libcore/messaging/wait_graph.hpp"

namespace bulkhead::internal {

/// Something besides messages that ends an actor's wait, and that rings the router link's doorbell.
class other_input {
 public:
  virtual bool is_ready() = 0;
  virtual void ask_for_ring() = 0;
  virtual void add_words_to(watched_words& words) = 0;

 protected:
  ~other_input() = default;
};

struct endpoint_plan {
  detail::message_limits limits{};
  /// Who this is, for the message about a deadlock.
  std::string name = "the host";
  /// The callbacks of futures run between messages. Otherwise a thread of the endpoint runs them.
  bool is_actor = false;
  bool (*has_other_threads)() = [] { return true; };
  /// The host has its router do the work at once, and runs callbacks where it runs all the others.
  std::function<void()> ring_router{};
  std::function<void(std::function<void()>)> run_callback{};
  /// Why this thread must not wait for an actor, if it must not.
  std::optional<failure> (*refuses_to_wait)() = []() -> std::optional<failure> { return {}; };
};

/// Where one worker, or all the threads of a host, send and receive messages. Thread-safe.
///
/// It needs no thread of its own, since each thread that waits also reads. A waiting thread spins
/// at first. Then one thread sleeps on the doorbells for all, and the others on their condition
/// variables. endpoint_waits.cpp has that part.
class endpoint : public std::enable_shared_from_this<endpoint> {
 public:
  /// `file` is the router link, and `unread` is what has been taken from the socket behind it.
  /// Throws if descriptors or memory run out.
  endpoint(int file, unique_fd socket, endpoint_plan plan, doorbell_mail unread = {});

  const endpoint_plan& plan() const { return plan_; }
  router_link_header& header() const { return header_; }
  bool is_inherited() const { return forks_.has_forked(); }

  // Sending. `body` is not needed once one of these has returned, unless `header` announces it.
  /// True if a direct link has taken the send.
  bool send_directly(const message_header& header, std::string_view body, bool may_block);
  void begin(const call_ptr& call, message_header& header, std::string_view body, bool may_block);
  /// For a request that gets no answer. Returns its id.
  result<call_id> notify(message_header& header, std::string_view body);
  void withdraw(open_call& call, failure why);
  void give_credit(const open_call& call, std::uint64_t bytes);

  /// Waits until the call is over, or also for frames if `frames` is given, which then gets them.
  /// `method` is what the worker's own thread is in, and is empty on any other thread.
  /// Returns whether the call is over.
  bool await(const call_ptr& call, time_point until = never, std::string_view method = {},
             std::vector<frame>* frames = nullptr);
  void await_acceptance(const call_ptr& call);
  /// Takes in an answer that comes within microseconds, and otherwise calls `watch`.
  void spin_then_watch(const call_ptr& call);
  /// Has the call's answer read, and its time kept, although no thread waits for it.
  void watch(open_call& call);
  /// Returns whether the call is over. Unlike `await`, it reads nothing new.
  bool take_frames(open_call& call, std::vector<frame>& frames);
  void run_callback(std::function<void()> callback);
  /// For a task that has returned: gives up all its calls, and forgets their callbacks.
  void abandon_calls();

  // Receiving.
  /// Waits for a message and begins it. False if `other` is ready, `until` has come, or the
  /// endpoint is closed.
  bool next_message(incoming_message& into, other_input* other, time_point until);
  /// The same for callbacks alone.
  bool next_callback(incoming_message& into, time_point until);
  /// Has the thread that calls `next_message` run this.
  void post(std::function<void()> callback);
  void answer(const incoming_message& message, frame_kind kind, std::string_view body);
  /// Waits while the caller is behind. False if the caller no longer wants rows or events.
  /// `method` is as in `await`.
  bool send_row(const incoming_message& message, frame_kind kind, std::string_view body,
                std::string_view method);
  /// A frame that is about no call.
  void tell_router(frame_kind kind, std::string_view body = {});
  /// The same for a frame that the router need not read soon. False if the endpoint is closed.
  bool leave_for_router(frame_kind kind, std::string_view body);
  void ring_router();
  /// Whether it waits for a reply, or owes one.
  bool has_open_calls();
  /// These two call `use` under the mutex.
  auto with_inbox(auto use) {
    const scoped_lock lock{mutex_};
    return use(inbox_);
  }
  auto with_waits(auto use) {
    const scoped_lock lock{mutex_};
    return use(waits_);
  }

  /// Why nothing can be sent or received any more, if that is so.
  std::optional<failure> why_closed();
  void await_close();
  /// Fails the open calls, and waits for the endpoint's own thread.
  void close(const failure& why);

 private:
  /// What a thread waits for, and how far it has got with waiting.
  struct waiter {
    const call_ptr* call = nullptr;
    /// A call that it serves, and whose caller has to read more rows.
    call_id stream = no_call;
    std::string_view method{};
    /// A wait with a limit of its own ends by itself, so it is no part of a deadlock.
    bool is_endless = false;
    outbound_link* full_link = nullptr;
    bool wants_messages = false;
    other_input* other = nullptr;
    /// It is the endpoint's own thread, which reads for others.
    bool is_helper = false;
    bool may_spin = true;
    bool may_sleep = true;

    std::optional<std::uint64_t> wait_id{};
    time_point wakes_at = never;
    /// Null unless it sleeps on this.
    std::condition_variable* woken = nullptr;
    bool is_woken = false;
  };
  enum class wait_step : std::uint8_t { ready, late, again, spin, poll, poll_failed };

  // In endpoint_waits.cpp.
  /// `is_ready` is called under the mutex. False if `until` came first.
  bool wait(waiter me, time_point until, const std::function<bool()>& is_ready);
  wait_step next_step(waiter& me, wait_step last, time_point until,
                      const std::function<bool()>& is_ready, watched_words& words);
  void end_step(wait_step last) REQUIRES(mutex_);
  wait_step end_wait(waiter& me, wait_step how) REQUIRES(mutex_);
  void list_words(const waiter& me, watched_words& words) REQUIRES(mutex_);
  void ask_for_rings(waiter& me) REQUIRES(mutex_);
  void add_to_wait_graph(waiter& me) REQUIRES(mutex_);
  time_point next_due() const REQUIRES(mutex_);
  void wake_waiters() REQUIRES(mutex_);
  void wake(waiter& which) REQUIRES(mutex_);
  void hand_over_polling() REQUIRES(mutex_);
  void deliver_news();
  /// Sends what is queued, however long that takes, and delivers the news.
  void settle();
  void start_helper() REQUIRES(mutex_);

  // In endpoint.cpp.
  bool post_directly(const message_header& header, std::string_view body, const call_ptr& call,
                     bool may_block);
  void stay_behind_sender();
  bool take_message(incoming_message& into) REQUIRES(mutex_);
  void add_own_message(incoming_message message) REQUIRES(mutex_);
  /// Reads all that has arrived, and writes what fits.
  void exchange() REQUIRES(mutex_);
  bool read_router() REQUIRES(mutex_);
  void accept(frame& received) REQUIRES(mutex_);
  void accept_offer(frame& received) REQUIRES(mutex_);
  void read_routers_doorbell() REQUIRES(mutex_);
  void fail(const failure& why) REQUIRES(mutex_);

  const fork_detector forks_;
  const endpoint_plan plan_;
  const unique_fd socket_;
  const poller doorbells_{socket_.get()};

  mutex mutex_;
  router_link router_ GUARDED_BY(mutex_);
  router_link_header& header_ = router_.header();
  endpoint_parts parts_ GUARDED_BY(mutex_){router_, doorbells_, plan_.limits};
  outbox outbox_ GUARDED_BY(mutex_);
  inbox inbox_ GUARDED_BY(mutex_){parts_};
  wait_graph waits_ GUARDED_BY(mutex_){parts_, outbox_, inbox_, plan_.name,
                                       plan_.has_other_threads};
  std::optional<failure> closed_ GUARDED_BY(mutex_);
  std::atomic<bool> has_lost_socket_ = false;

  // What has been read of the router's frames, and belongs to a later one.
  message_header next_header_ GUARDED_BY(mutex_);
  std::uint64_t via_ GUARDED_BY(mutex_) = 0;
  doorbell_mail parcels_ GUARDED_BY(mutex_);
  std::vector<std::pair<call_id, deadlock_probe>> probes_ GUARDED_BY(mutex_);
  stamp seen_held_back_ GUARDED_BY(mutex_) = 0;
  unsigned rings_asked_ GUARDED_BY(mutex_) = 0;

  /// How many sends it has taken from direct links, since it last did anything else.
  std::atomic<std::uint64_t> sends_in_a_row_ = 0;
  /// For the thread that calls `next_message`: the last of them has emptied the inbox.
  bool has_caught_up_ = false;

  /// The thread that sleeps on the doorbells, if there is one.
  waiter* polling_ GUARDED_BY(mutex_) = nullptr;
  std::vector<waiter*> sleeping_ GUARDED_BY(mutex_);
  std::size_t spinning_ GUARDED_BY(mutex_) = 0;
  /// Rises when one thread has read what another may be spinning for.
  std::atomic<std::uint64_t> changes_ = 0;
  std::atomic<bool> has_news_ = false;
  bool is_delivering_ GUARDED_BY(mutex_) = false;

  std::thread helper_ GUARDED_BY(mutex_);
  std::deque<std::function<void()>> helpers_callbacks_ GUARDED_BY(mutex_);
  bool drops_callbacks_ GUARDED_BY(mutex_) = false;
};

}  // namespace bulkhead::internal
