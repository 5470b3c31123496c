#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <map>
#include <optional>
#include <string_view>

#include <bulkhead/failure.hpp>

namespace bulkhead {

/// Why a pool let a worker go. Later releases may add reasons at the end.
enum class restart_reason : std::uint8_t {
  crash,             ///< A signal, an exit, an exception, a bad frame or too many processes.
  memory_exceeded,   ///< It reached its cap.
  timeout,           ///< A call or its constructor ran out of time.
  start_failed,      ///< It never became ready.
  version_mismatch,  ///< Its program is not the one expected.
  cancelled,         ///< A call was stopped in flight, or its sink threw.
  requested,         ///< `lease::cycle`.
  memory_ceiling,    ///< `worker_memory_ceiling`.
  idle,              ///< `idle_cycle_after`.
  max_requests,      ///< `max_requests`.
  evicted,           ///< It was idle, and its room was needed or its node was drained.
  shutdown,          ///< The pool was destroyed. Not counted as a restart.
  node_lost,         ///< Its node fell silent or went away.
};

/// The enumerator's own name.
std::string_view to_string(restart_reason reason) noexcept;

/// Calls by how they ended.
struct call_counts {
  std::uint64_t ok = 0;
  std::map<failure_kind, std::uint64_t> failed{};
};

/// A pool's totals at one moment.
struct pool_snapshot {
  /// Starting, leased and idle, without those that are on their way out.
  std::size_t workers = 0;
  std::size_t leased = 0;
  /// Callers that are waiting in `acquire`.
  std::size_t queue_depth = 0;
  std::uint64_t rows_delivered = 0;
  /// How often a worker had to wait for its caller to read.
  std::uint64_t backpressure_waits = 0;
  std::uint64_t row_bytes = 0;
  std::chrono::nanoseconds stream_time{};
  /// Dispatches: one for a call, a stream or a bulk call; one per item if that has a stop token.
  std::uint64_t requests = 0;
  call_counts calls{};
  call_counts streams{};
  std::map<restart_reason, std::uint64_t> restarts{};
  /// The sum of the workers' latest memory samples.
  std::size_t resident_bytes = 0;
  std::uint64_t memory_samples = 0;
  std::uint64_t memory_samples_unavailable = 0;
};

/// A lease's worker at one moment.
struct lease_snapshot {
  bool valid = false;
  /// Over the worker's whole life, earlier leases included.
  std::uint64_t requests = 0;
  /// Its process tree's memory, as a cap counts it; empty where no sample can be taken.
  std::optional<std::size_t> resident_bytes{};
  /// Why the worker was let go, if it was.
  std::optional<restart_reason> ended_by{};
};

}  // namespace bulkhead
