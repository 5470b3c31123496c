#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <optional>
#include <stop_token>
#include <string>
#include <vector>

#include <bulkhead/run_options.hpp>

namespace bulkhead {

/// How many workers a pool keeps, and when it replaces them.
struct pool_options {
  /// Leased and idle together. At most the runtime's slots.
  std::size_t max_workers = usable_cpus();
  /// How long `acquire` waits its turn for a worker or a slot. Zero fails at once.
  std::chrono::nanoseconds queue_wait{};
  /// No new worker starts once the pool's workers together hold this many bytes.
  std::optional<std::size_t> total_memory_budget{};
  /// A worker that holds more than this after a call is replaced before the next.
  std::optional<std::size_t> worker_memory_ceiling{};
  /// A worker that has had no call for this long is replaced before the next.
  std::optional<std::chrono::nanoseconds> idle_cycle_after{};
  /// A worker is replaced after this many requests.
  std::optional<std::uint64_t> max_requests{};
  /// Failed workers of one key are replaced at most this often within `restart_period`.
  std::size_t max_restarts = 16;
  std::chrono::nanoseconds restart_period = std::chrono::seconds{60};
};

/// A behaviour's worker. One is reused only where the fields up to `shutdown_timeout` agree.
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
  /// How long its destructor may take when it is asked to shut down, before it is killed.
  std::chrono::nanoseconds shutdown_timeout = std::chrono::seconds{1};
  /// How long its constructor may take.
  std::chrono::nanoseconds start_timeout = std::chrono::seconds{60};
  /// Overrides the pool's `queue_wait`; for `spawn`, how long to wait for a slot.
  std::optional<std::chrono::nanoseconds> queue_wait{};
  /// Cancels the wait and the start. It has no effect on a worker that has been handed out.
  std::stop_token stop{};
  /// The names of the nodes that it may live on; all if empty.
  std::vector<std::string> on{};
};

/// The limits and sinks of one call. Sinks run on the caller's thread, or in the calling actor.
struct call_options {
  std::chrono::steady_clock::time_point deadline = no_deadline;
  /// For the whole call, bulk or not.
  std::optional<std::chrono::nanoseconds> timeout{};
  /// A stop before or between requests leaves the worker alone; one during a request ends it.
  std::stop_token stop{};
  std::function<void(const progress&)> on_progress{};
  std::function<void(const diagnostic&)> on_diagnostic{};
  /// Takes the place of the worker's `trace` during this call, and needs no other worker.
  nlohmann::json trace{};
};

}  // namespace bulkhead
