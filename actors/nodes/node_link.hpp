#pragma once

#include <atomic>
#include <memory>

#include "actors/nodes/node_stream.hpp"
#include "actors/nodes/protocol.hpp"
#include "libcore/base/mutex.hpp"
#include "libcore/slots/slot_pool.hpp"

namespace bulkhead::internal {

/// One agent, as the runs and pools that use it see it. A node that is dialled again gets another.
/// Thread-safe.
class node_link {
 public:
  node_link(node_name name, node_facts facts, std::shared_ptr<multiplexer> wire)
      : name{name},
        facts{std::move(facts)},
        lease_slots{std::make_shared<slot_pool>(this->facts.slots, this->facts.memory_budget)},
        wire_{std::move(wire)} {}

  /// Null if it takes no new work.
  std::unique_ptr<node_stream> begin(std::string_view purpose, std::size_t largest_message,
                                     stream_hooks hooks) const;
  const std::shared_ptr<multiplexer>& wire() const { return wire_; }
  /// It has said something that no sound agent would, and is lost.
  void distrust(const std::exception& violation);
  /// Only the first call counts. None of the node's workers runs after `quiet_at`.
  void lose(const std::string& why, time_point quiet_at);

  /// The runtime is being destroyed, which ends the agent. An earlier loss stays a loss.
  void dismiss() { is_dismissed_ = !is_lost_; }
  bool is_dismissed() const { return is_dismissed_; }

  bool is_lost() const { return is_lost_; }
  bool takes_work() const { return !is_lost_ && !is_draining; }
  /// These two are for one that is lost.
  std::string why_lost() const { return why_lost_.copy(); }
  failure verdict() const;
  /// `never` until that is known.
  time_point quiet_at() const { return quiet_at_; }

  const node_name name;
  const node_facts facts;
  /// The host's count of the node's slots, where pools queue. It leaves out the slots of runs.
  const std::shared_ptr<slot_pool> lease_slots;
  std::atomic<duration> round_trip{};
  /// Items that it holds, and pools' workers.
  std::atomic<std::size_t> load = 0;
  std::atomic<bool> is_draining = false;
  /// It has done some work, so its loss is no sign that it never can.
  std::atomic<bool> has_served = false;
  /// Until when its workers may live, as things stand.
  std::atomic<time_point> fenced_at = never;

 private:
  const std::shared_ptr<multiplexer> wire_;
  guarded<std::string> why_lost_;
  std::atomic<time_point> quiet_at_ = never;
  std::atomic<bool> is_lost_ = false;
  std::atomic<bool> is_dismissed_ = false;
};

/// The most that a node may send in one message of this work.
std::size_t largest_message_for(const run_options& options, const detail::message_limits& limits);

}  // namespace bulkhead::internal
