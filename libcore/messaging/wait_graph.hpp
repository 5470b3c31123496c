#pragma once

#include <map>
#include <optional>
#include <set>

#include "libcore/decisions/deadlock.hpp"
#include "libcore/messaging/outbox.hpp"

namespace bulkhead::internal {

/// A call that this endpoint serves: the number of its direct link or else 0, and its id.
using served_key = std::pair<std::uint64_t, call_id>;

/// One worker's part in finding deadlocks: its waits, and the probes that pass through them. See
/// libcore/decisions/deadlock.hpp. Not thread-safe.
class wait_graph {
 public:
  /// `name` is the worker's, for people. `has_other_threads` is asked when a probe arrives.
  wait_graph(endpoint_parts& parts, outbox& calls, std::string name, bool (*has_other_threads)());

  /// The worker's own thread waits for `call`; or the coroutine that serves `served` does.
  /// `method` must outlive the wait.
  std::uint64_t add(call_ptr call, std::string_view method, std::optional<served_key> served);
  void remove(std::uint64_t wait);
  /// For a wait that the router speaks for.
  std::uint64_t new_wait_id() { return ++last_id_; }
  /// Whether a method has kept the `reply` of this call.
  void set_kept(const served_key& served, bool is_kept);

  time_point next_due() const {
    return unprobed_.empty() ? never : waits_.at(*unprobed_.begin()).due;
  }
  void send_due_probes(time_point now);
  void on_probe(call_id call, const deadlock_probe& probe);

 private:
  struct wait {
    call_ptr call;
    std::string_view method;
    std::optional<served_key> served;
    time_point due;
  };

  void visit_wait(std::uint64_t id, deadlock_probe probe);

  endpoint_parts& parts_;
  outbox& calls_;
  const std::string name_;
  bool (*const has_other_threads_)();
  std::uint64_t last_id_;
  std::map<std::uint64_t, wait> waits_;
  std::set<std::uint64_t> unprobed_;
  std::optional<std::uint64_t> threads_wait_;
  std::map<served_key, std::uint64_t> coroutines_waits_;
  std::set<served_key> kept_replies_;
};

}  // namespace bulkhead::internal
