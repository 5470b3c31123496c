#pragma once

#include <deque>
#include <vector>

#include "actors/run/exchange.hpp"
#include "actors/worker/session.hpp"

namespace bulkhead::internal {

/// What a runner has heard in one step and not yet passed on.
struct harvest {
  std::vector<run_news> news;
  /// Roughly the memory that the caller's unread news takes, with this.
  std::size_t unread = 0;
  /// The news holds more than values.
  bool is_urgent = false;
  bool any_failed = false;
  bool any_timed_out = false;
  /// Why no further worker could do better.
  std::optional<failure> hopeless;

  void add(settled_item item);
  void add(side_event event);
};

/// One worker of a run, and the items that it has been given.
class lane {
 public:
  /// Throws if the worker cannot be prepared.
  lane(const std::shared_ptr<engine>& host, const std::shared_ptr<const worker_spec>& spec,
       const run_terms& terms, streams plan, waker wake, std::shared_ptr<connection> spare);

  void launch(slot held, const any_actor& runner);
  worker_handle& worker() const { return *session_.worker(); }

  /// How many items a warm worker should have at hand: about a millisecond's worth.
  std::size_t depth() const { return depth_; }
  bool is_idle() const { return items_.empty(); }
  bool has_room() const;
  void assign(queued_item item);
  void retire();

  /// Whether `pump` has anything to do.
  bool needs_pump() const { return stirred_ || worker().is_woken(); }
  /// Exchanges what it can with the worker. Items that an ended worker never began go back to the
  /// front of `queue`. Stops early, unless `urgent`, when the caller has too much to read.
  void pump(harvest& heard, std::deque<queued_item>& queue, bool urgent);
  bool is_over() const { return session_.is_over(); }
  /// Once it is over: its worker never started, for want of what the run's others were using.
  bool was_crowded_out() const { return had_company && worker().ending()->short_of_resources; }
  std::shared_ptr<connection> recycle_connection() { return session_.recycle_connection(); }
  slot take_slot() { return std::move(slot_); }

  /// The run has had other lanes beside this one.
  bool had_company = false;

 private:
  void settle_front(outcome<std::string> settlement, harvest& heard);
  void on_end(end_news last, harvest& heard, std::deque<queued_item>& queue);
  usage share_of(usage whole) const;
  void book(usage& claimed);
  void update_limit();

  const run_terms& terms_;
  /// Declared before the session, which borrows the arguments.
  std::deque<queued_item> items_;
  session session_;
  slot slot_;
  std::size_t bytes_ = 0;
  std::size_t depth_ = 1;
  duration typical_wall_{};
  /// By the items that the worker has answered.
  usage spent_{};
  time_point front_began_{};
  bool stirred_ = true;
};

}  // namespace bulkhead::internal
