#pragma once

#include <map>
#include <optional>
#include <set>

#include "libcore/decisions/deadlock.hpp"
#include "libcore/messaging/inbox.hpp"
#include "libcore/messaging/outbox.hpp"

namespace bulkhead::internal {

/// Who waits, and for what.
struct actor_wait {
  /// Null if it waits for the caller of `stream` to read more rows.
  call_ptr call{};
  call_id stream = no_call;

  /// What the worker's own thread is in. It must outlive the wait. Empty for any other thread.
  std::string_view method{};
  /// Set if only the coroutine that serves this call waits.
  std::optional<served_key> coroutine{};
  /// The streams in whose sinks the thread is.
  std::vector<call_id> held_streams{};
};

/// One endpoint's part in finding deadlocks: its waits, and the probes that pass through them. See
/// libcore/decisions/deadlock.hpp. Not thread-safe.
class wait_graph {
 public:
  /// `name` is the worker's, for people.
  wait_graph(endpoint_parts& parts, outbox& calls, const inbox& served, std::string name,
             bool (*has_other_threads)());

  std::uint64_t add(actor_wait added);
  void remove(std::uint64_t wait);
  /// Names the wait of the worker's own thread for a nested run, which the router speaks for. It is
  /// 0 if that wait may not be what keeps a caller waiting.
  std::uint64_t id_for_nested_wait();

  time_point next_due() const {
    return unprobed_.empty() ? never : waits_.at(*unprobed_.begin()).due;
  }
  void send_due_probes(time_point now);
  void on_probe(call_id call, const deadlock_probe& probe);

 private:
  struct wait : actor_wait {
    time_point due;
  };

  void visit_wait(std::uint64_t id, deadlock_probe probe);

  endpoint_parts& parts_;
  outbox& calls_;
  const inbox& served_;
  const std::string name_;
  bool (*const has_other_threads_)();
  std::uint64_t last_id_;
  std::map<std::uint64_t, wait> waits_;
  std::set<std::uint64_t> unprobed_;
  std::optional<std::uint64_t> threads_wait_;
  std::map<served_key, std::uint64_t> coroutines_waits_;
  std::map<call_id, std::uint64_t> sinks_waits_;
};

}  // namespace bulkhead::internal
