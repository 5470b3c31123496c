#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <optional>

#include <bulkhead/worker_options.hpp>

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

}  // namespace bulkhead
