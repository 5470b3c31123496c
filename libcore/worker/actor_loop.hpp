#pragma once

#include <coroutine>
#include <unordered_map>

#include "libcore/registry/registry.hpp"
#include "libcore/worker/actor_idleness.hpp"
#include "libcore/worker/cap_guard.hpp"
#include "libcore/worker/worker_messaging.hpp"

namespace bulkhead::internal {

class deferred_request;
class pending_reply;
class served_message;

/// Runs messages, callbacks and coroutines on a worker's own thread, one *turn* at a time. An actor
/// has one from its start. A lease's worker gets one with its first call that is answered later.
class actor_loop {
 public:
  struct setting {
    worker_end& end;
    const opening& opened;
    worker_messaging& messaging;
    /// The worker's own, for nested runs.
    detail::port& port;
    cap_guard& guard;
    bool own_process;
    /// The spawner samples the worker's memory, and wants to know when it is idle.
    bool is_sampled;
  };

  /// Throws if the worker cannot reach its router.
  explicit actor_loop(const setting& given);
  actor_loop(const actor_loop&) = delete;
  actor_loop& operator=(const actor_loop&) = delete;
  ~actor_loop();

  void set_object(const resolved_target& found, void* self);
  /// Serves until the worker's channel has a request. False if the worker is to end instead.
  bool serve_until_request();
  /// Serves until `call` is answered. False if the worker is to end instead.
  bool serve_until_answered(deferred_request& call);
  /// The worker is ending in good order. Its suspended coroutines go before its object does.
  void wind_up();

  // For the calls that it serves.
  const setting& worker() const { return worker_; }
  const std::shared_ptr<endpoint>& through() const { return through_; }
  /// Ends the worker if the turn has taken it past its cap, so that this turn gets the blame. Then
  /// commits the saved state. False if that has failed.
  bool conclude_work();
  void start(const std::shared_ptr<pending_reply>& call, std::coroutine_handle<> coroutine);
  void resume(pending_reply& call, std::coroutine_handle<> suspended);
  /// Runs `wait`, whose time does not count towards `method_timeout`.
  void without_timeout(const std::function<void()>& wait);

 private:
  class channel_input;

  served_message& spare_message();
  /// Whether so many coroutines are waiting that no new message should begin.
  bool is_crowded();
  /// Gives the coroutines of an actor that quits some time, and begins no other message.
  /// This and the next two return false if the worker is to end at once.
  bool finish_coroutines();
  bool serve_next(other_input* other);
  bool serve(served_message& message);
  void obey(router_signal signal);
  void invoke(served_message& message);
  bool begin_turn();
  bool finish_turn();
  void attribute_turn_to(const pending_reply* call);
  void release_if_done(pending_reply& call);

  const setting worker_;
  const std::shared_ptr<endpoint> through_;
  router_link_header& header_ = through_->header();
  std::unordered_map<std::uint64_t, const detail::method_entry*> methods_;
  void* self_ = nullptr;

  /// It is used again for the next message, unless it was deferred.
  std::shared_ptr<served_message> spare_;
  std::unordered_map<pending_reply*,
                     std::pair<std::shared_ptr<pending_reply>, std::coroutine_handle<>>>
      coroutines_;
  /// When a coroutine last began or ended, and how often the limit on them was raised.
  time_point coroutines_changed_{};
  std::size_t crowds_let_in_ = 0;
  time_point turn_began_{};
  bool is_checked_ = false;
  actor_idleness idleness_;
};

}  // namespace bulkhead::internal
