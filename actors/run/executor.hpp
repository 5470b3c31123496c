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
  /// How many it can run at once on other machines.
  virtual std::size_t remote_width() const = 0;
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

/// Decides where and when a run gets executors, and holds what they need.
class placement {
 public:
  virtual ~placement() = default;

  /// Comes first. Executors belong to `runner`, and `wake` has it take a step.
  virtual void attach(any_actor runner, waker wake) = 0;
  /// Before each step: catches up with the places that there are.
  virtual void refresh() {}
  /// Whether this machine is one of them.
  virtual bool works_here() const { return true; }
  /// The place in `queue`, which is not empty, of the item that `one` should be assigned next; or
  /// nothing if all are better off elsewhere. Null stands for a new executor on this machine.
  /// `at_once`: the item is for an idle worker, and not for a reserve.
  virtual std::optional<std::size_t> item_for(const executor* /*one*/, const item_queue& /*queue*/,
                                              bool /*at_once*/) {
    return 0;
  }
  /// Learns from the failed attempts in `heard`, and from its events from `first` on.
  virtual void review(event_batch& /*heard*/, std::size_t /*first*/) {}
  /// A new executor that has taken at least one item of `queue`, under `cap`; or null, for
  /// now. If that item or the whole run has failed instead, `heard` says so. One that is born ahead
  /// takes none, and has room for one when another has been closed.
  virtual std::unique_ptr<executor> open(item_queue& queue, std::size_t cap,
                                         event_batch& heard) = 0;
  /// Takes back one that is over.
  virtual void close(std::unique_ptr<executor> ended) = 0;
  /// After each step: lets go of what no executor uses, or of all but enough to go on with.
  virtual void release_unused(bool has_more_to_do, bool has_items) = 0;
};

}  // namespace bulkhead::internal
