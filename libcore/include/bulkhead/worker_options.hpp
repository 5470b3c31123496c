#pragma once

#include <chrono>
#include <cstddef>
#include <functional>
#include <optional>
#include <stop_token>
#include <string>
#include <vector>

#include <bulkhead/run_options.hpp>

namespace bulkhead {

/// How much may wait for an actor, beside the message that it is serving. Any one message fits an
/// empty mailbox. Calls through a `caf::actor` are bounded only if one of the two is set.
struct mailbox_limits {
  /// No limit by default.
  std::optional<std::size_t> messages{};
  /// 16 MiB by default. A message counts as its encoded argument and trace, plus 256 bytes.
  std::optional<std::size_t> bytes{};
};

/// A behaviour's worker. A pool reuses one only where `method_timeout` and the fields up to
/// `shutdown_timeout` agree.
struct worker_options {
  /// The cap on its process tree, in bytes; at least 1 MiB.
  std::optional<std::size_t> memory{};
  /// `warm` or `in_process`.
  bulkhead::isolation isolation = bulkhead::isolation::warm;
  /// The version that the worker program must declare; by default, the one that the host does.
  std::string expected_version{};
  nlohmann::json trace{};
  std::optional<confinement> confine{};
  std::optional<std::size_t> max_processes{};
  /// How long its destructor may take when it is asked to shut down, before it is killed. An actor
  /// that stops or quits first gives its waiting coroutines the same time.
  std::chrono::nanoseconds shutdown_timeout = std::chrono::seconds{1};
  /// How long its constructor may take.
  std::chrono::nanoseconds start_timeout = std::chrono::seconds{60};
  /// Overrides the pool's `queue_wait`; for `spawn`, how long to wait for a slot.
  std::optional<std::chrono::nanoseconds> queue_wait{};
  /// Cancels the wait and the start. It has no effect on a worker that has been handed out.
  std::stop_token stop{};
  /// The names of the nodes that it may live on; all if empty.
  std::vector<std::string> on{};
  /// The bounds on the messages that wait for an actor. A lease has no mailbox.
  mailbox_limits mailbox{};
  /// The time after which a method counts as stuck. The worker is then killed, with `timeout`.
  std::optional<std::chrono::nanoseconds> method_timeout{};
  /// For `find`, and for the actor's saved state. No other actor can have it while this one lives.
  std::string name{};
};

/// The limits and sinks of one call. Sinks run on the caller's thread, or in the calling actor.
struct call_options {
  std::chrono::steady_clock::time_point deadline = no_deadline;
  /// For the whole call, bulk or not.
  std::optional<std::chrono::nanoseconds> timeout{};
  /// On a lease or a `caf::actor`, a stop during a request ends the worker, as a time limit does.
  /// Through an `actor_ref` neither harms the actor.
  std::stop_token stop{};
  std::function<void(const progress&)> on_progress{};
  std::function<void(const diagnostic&)> on_diagnostic{};
  /// Takes the place of the worker's `trace` during this call, and needs no other worker.
  nlohmann::json trace{};
};

}  // namespace bulkhead
