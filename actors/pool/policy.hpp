#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>

#include <bulkhead/pool_options.hpp>
#include <bulkhead/pool_snapshot.hpp>

#include "libcore/base/clock.hpp"

// A pool's decisions, as pure functions.
namespace bulkhead::internal {

std::optional<failure> check_pool_options(const pool_options& options, std::size_t slots);

/// The pool as one request for a worker finds it.
struct pool_census {
  bool has_idle_match = false;
  bool has_idle_other = false;
  /// The pool's workers, including those that are leaving.
  std::size_t places_taken = 0;
  std::size_t leaving = 0;
  /// Of the workers that stay.
  std::size_t resident_bytes = 0;
  /// Of this key, within the restart period.
  std::size_t recent_failures = 0;
};

enum class admission : std::uint8_t {
  reuse,
  start,
  evict,
  await_departure,  ///< A worker is about to leave.
  exhausted,
  over_budget,
  too_many_restarts,
};

admission admit(const pool_options& options, const pool_census& census);
/// What to do when `admit` said `start` but the runtime has no slot: `evict`, `await_departure`
/// or `exhausted`.
admission make_room(const pool_census& census);

/// What a worker has been through.
struct wear {
  std::uint64_t requests = 0;
  duration idle{};
  /// Empty if no sample could be taken.
  std::optional<std::size_t> resident_bytes{};
};

/// Why this worker must be replaced before it gets more work, if it must.
std::optional<restart_reason> due_for_cycling(const pool_options& options, const wear& worker);

restart_reason reason_for(const failure& verdict);
/// Whether it counts towards `max_restarts`.
bool is_failure(restart_reason reason);

/// What a call on a lease gets once the worker was let go.
failure lease_ended(restart_reason reason);

}  // namespace bulkhead::internal
