#pragma once

#include <deque>
#include <memory>

#include "actors/base/actor.hpp"
#include "actors/run/event_batch.hpp"

// All that a runner knows of where its items run. Only the runner's actor calls these.
namespace bulkhead::internal {

using item_queue = std::deque<queued_item>;

inline void remove_item(item_queue& queue, std::size_t at) {
  if (at == 0) return queue.pop_front();
  queue.erase(queue.begin() + static_cast<std::ptrdiff_t>(at));
}

inline queued_item take_item(item_queue& queue, std::size_t at) {
  auto taken = std::move(queue[at]);
  remove_item(queue, at);
  return taken;
}

/// Takes items and gives back outcomes.
class executor {
 public:
  virtual ~executor() = default;

  /// If it has one, that ends when the executor has nothing running any more.
  virtual const any_actor& actor() const = 0;

  /// How many items it would like to have at hand.
  virtual std::size_t depth() const = 0;
  virtual bool is_idle() const = 0;
  /// Another item would begin at once.
  virtual bool has_idle_worker() const = 0;
  /// For an item that is to run under `cap`.
  virtual bool has_room(std::size_t cap) const = 0;
  /// Other work needs what it holds, so it should be retired once it is idle.
  virtual bool should_give_way() = 0;
  virtual void assign(queued_item&& item) = 0;
  /// No further item will come.
  virtual void retire() = 0;
  /// Ends its items for this reason, after their `kill_grace` if `gently`.
  virtual void stop(const failure& reason, bool gently) = 0;

  /// Whether `pump` has anything to do. When that changes, the runner is woken.
  virtual bool needs_pump() const = 0;
  /// Adds what has happened to `heard`, and puts items that it will never begin back at the front
  /// of `queue`. Stops early, unless `urgent`, when the caller has too much to read.
  virtual void pump(event_batch& heard, item_queue& queue, bool urgent) = 0;
  /// It needs a pump, and gets none until the caller has caught up.
  virtual void hold_back() {}
  virtual bool is_over() const = 0;
};

}  // namespace bulkhead::internal
