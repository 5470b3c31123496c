#pragma once

#include <atomic>
#include <memory>
#include <vector>

#include "actors/base/actor.hpp"
#include "actors/base/mail.hpp"
#include "actors/base/shutdown_guard.hpp"
#include "libcore/base/mutex.hpp"

namespace bulkhead::internal {

/// Joins an `actor_state` to the CAF actor that runs it. All of Bulkhead's references to an actor
/// go through its binding, so that none is left pointing into a system that has ended.
class actor_binding : public std::enable_shared_from_this<actor_binding> {
 public:
  actor_binding(std::unique_ptr<actor_state> state, std::shared_ptr<shutdown_guard> into_system)
      : guard_{std::move(into_system)}, state_{std::move(state)} {}

  /// The address of an actor that is not Bulkhead's.
  static any_actor foreign(caf::abstract_actor& actor);

  /// Spawns the actor, which is pinned, unless `enrol` says no. Whoever learns of the binding
  /// through `enrol` finds it started. `on_end` is called when the actor has ended.
  caf::actor start(caf::actor_system& system, const std::function<bool()>& enrol,
                   std::function<void()> on_end);

  actor_number id() const { return id_; }
  bool is_foreign() const { return guard_ == nullptr; }
  /// Null once it has ended.
  caf::actor handle() const;
  /// An actor that is not pinned ends when nobody has its handle.
  void pin(bool pinned);

  void post(std::shared_ptr<actor_message> message);
  /// Destroys the state now, and has the actor quit when it next runs.
  void close();

  // For the state, while it handles a message.
  caf::event_based_actor& self() const { return *self_; }
  void belong_to(const any_actor& owner);
  void monitor(const caf::actor& other);
  /// For an actor that may live much longer. CAF would leave the monitor attached to that actor.
  void monitor_until_own_end(const caf::actor& other);
  void quit(caf::error reason);

 private:
  class body;

  caf::behavior make_behavior(caf::event_based_actor& self);
  compat::down_handler down_handler();
  void handle_message(const std::function<void(actor_state&)>& work);
  void release();

  std::shared_ptr<shutdown_guard> guard_;
  /// Held while the actor handles a message, so it comes before every other lock.
  mutex state_mutex_;
  std::unique_ptr<actor_state> state_ GUARDED_BY(state_mutex_);
  caf::event_based_actor* self_ = nullptr;
  caf::actor_addr owner_;
  bool owner_is_foreign_ = false;
  std::vector<caf::actor_addr> monitored_;
  bool has_quit_ = false;
  std::atomic<bool> released_ = false;

  mutable mutex handle_mutex_;
  actor_number id_ = 0;
  caf::actor_addr address_ GUARDED_BY(handle_mutex_);
  caf::actor pin_ GUARDED_BY(handle_mutex_);
};

/// Spawns an actor whose handle goes to the application. Null if the actor set is closed.
/// `address`, if it is given, gets Bulkhead's own way to the actor.
caf::actor spawn_for_application(actor_set& where, std::unique_ptr<actor_state> state,
                                 any_actor* address = nullptr);

}  // namespace bulkhead::internal
