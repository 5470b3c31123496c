#pragma once

#include <map>

#include "actors/core/runtime_core.hpp"
#include "actors/run/executor.hpp"
#include "libcore/decisions/growth.hpp"

namespace bulkhead::internal {

/// Decides whether a run's failed items run again, with a larger cap or as a retry, and holds them
/// until then.
class reruns {
 public:
  reruns(runtime_core& core, const run_options& options)
      : core_{core}, options_{options}, growth_{options} {}

  const cap_growth& growth() const { return growth_; }
  /// The items that wait for their backoff, or for the answer of `retry.when`.
  std::size_t held() const { return asking_.size() + backing_off_.size(); }
  /// When `release_due` next has something to do.
  time_point next_due() const { return backing_off_.empty() ? never : backing_off_.begin()->first; }

  /// Settles or requeues the failed attempts in `heard`, and learns from its events from `first`
  /// on.
  void review(event_batch& heard, std::size_t first, item_queue& queue);
  void take_answer(const retry_answer& answer, event_batch& heard);
  void release_due(item_queue& queue);
  /// For a run that is cut short: gives `reason` to the items that have run and were to run again.
  void give_up(const failure& reason, event_batch& heard, item_queue& queue);

 private:
  struct history {
    std::size_t retries = 0;
    bool has_grown = false;
    usage last{};
  };

  void decide(failed_attempt failed, event_batch& heard, item_queue& queue);
  /// Tells the caller of an attempt that another will follow.
  void announce(const failed_attempt& failed, event_batch& heard) const;
  void back_off(failed_attempt failed, event_batch& heard);
  void settle(const queued_item& item, outcome<std::string> settlement, event_batch& heard);

  runtime_core& core_;
  const run_options& options_;
  cap_growth growth_;
  /// By index, for the items that have failed and are not settled.
  std::map<std::size_t, history> histories_;
  std::map<std::size_t, failed_attempt> asking_;
  std::multimap<time_point, queued_item> backing_off_;
};

}  // namespace bulkhead::internal
