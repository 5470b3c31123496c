#pragma once

#include "libcore/messaging/endpoint.hpp"

namespace bulkhead::internal {

/// Tells an actor's router when the actor becomes idle, and when it has work again. The spawner
/// samples an idle actor less often, and an idle keyed actor offers its slot to other work.
/// For the actor's own thread.
class actor_idleness {
 public:
  /// `idle_after` is set for a keyed actor.
  actor_idleness(endpoint& through, bool is_sampled, std::optional<duration> idle_after)
      : through_{through}, idle_after_{idle_after}, is_watched_{is_sampled || idle_after} {}

  void note_turn(time_point now) {
    if (!is_watched_) return;
    // Otherwise keys that are never idle would keep the others from starting.
    if (idle_after_ && is_active_ && now >= changed_at_ + longest_share) {
      if (!through_.has_open_calls()) report(false, now);
      changed_at_ = now;
    }
    if (!is_active_) report(true, now);
    next_look_ = now + (idle_after_ ? key_is_idle_after : actor_is_idle_after);
  }

  /// When to call `look`, unless a turn comes first.
  time_point next_look() const { return next_look_; }

  /// True if the actor is to be put away.
  bool look(time_point now, bool has_coroutines) {
    if (now < next_look_) return false;
    if (!is_active_) return true;
    if (idle_after_ && (has_coroutines || through_.has_open_calls())) {
      next_look_ = now + actor_is_idle_after;
    } else {
      report(false, now);
      next_look_ = idle_after_ ? later(now, *idle_after_) : never;
    }
    return false;
  }

 private:
  static constexpr duration actor_is_idle_after = std::chrono::milliseconds{100};
  /// Short, because a key that needs a slot waits this long for it.
  static constexpr duration key_is_idle_after = std::chrono::milliseconds{1};
  static constexpr duration longest_share = std::chrono::seconds{1};

  void report(bool is_active, time_point now) {
    is_active_ = is_active;
    changed_at_ = now;
    through_.tell_router(frame_kind::activity, plain_body(std::uint8_t{is_active}));
  }

  endpoint& through_;
  const std::optional<duration> idle_after_;
  const bool is_watched_;
  bool is_active_ = false;
  time_point changed_at_{};
  /// The host pings a new keyed actor, so its time runs only once its first messages have arrived.
  time_point next_look_ = never;
};

}  // namespace bulkhead::internal
