#include "actors/pool/policy.hpp"

#include <array>

#include "libcore/decisions/verdict.hpp"

namespace bulkhead {

std::string_view to_string(restart_reason reason) noexcept {
  static constexpr std::array<std::string_view, 13> names{
      "crash",     "memory_exceeded", "timeout",        "start_failed", "version_mismatch",
      "cancelled", "requested",       "memory_ceiling", "idle",         "max_requests",
      "evicted",   "shutdown",        "node_lost"};
  const auto position = static_cast<std::size_t>(reason);
  return position < names.size() ? names[position] : "unknown";
}

namespace internal {

std::optional<failure> check_pool_options(const pool_options& options, std::size_t slots) {
  if (options.max_workers == 0) return invalid_request("max_workers is 0; use 1 or more");
  if (options.max_workers > slots) {
    return invalid_request("max_workers is " + std::to_string(options.max_workers) +
                           " but the runtime has only " + std::to_string(slots) +
                           " slots; lower max_workers or raise slots");
  }
  if (options.max_requests == 0U) {
    return invalid_request("max_requests is 0; use 1 or more, or leave it unset");
  }
  if (options.idle_cycle_after && *options.idle_cycle_after <= duration{}) {
    return invalid_request("idle_cycle_after is not positive; raise it, or leave it unset");
  }
  return std::nullopt;
}

admission make_room(const pool_census& census) {
  if (census.leaving > 0) return admission::await_departure;
  return census.has_idle_other ? admission::evict : admission::exhausted;
}

admission admit(const pool_options& options, const pool_census& census) {
  if (census.has_idle_match) return admission::reuse;
  if (census.recent_failures > options.max_restarts) return admission::too_many_restarts;
  if (census.places_taken >= options.max_workers) return make_room(census);
  if (options.total_memory_budget && census.resident_bytes >= *options.total_memory_budget) {
    return admission::over_budget;
  }
  return admission::start;
}

std::optional<restart_reason> due_for_cycling(const pool_options& options, const wear& worker) {
  if (options.max_requests && worker.requests >= *options.max_requests) {
    return restart_reason::max_requests;
  }
  if (options.worker_memory_ceiling && worker.resident_bytes > options.worker_memory_ceiling) {
    return restart_reason::memory_ceiling;
  }
  if (options.idle_cycle_after && worker.idle >= *options.idle_cycle_after) {
    return restart_reason::idle;
  }
  return std::nullopt;
}

restart_reason reason_for(const failure& verdict) {
  switch (verdict.kind) {
    case failure_kind::memory_exceeded:
      return restart_reason::memory_exceeded;
    case failure_kind::timeout:
      return restart_reason::timeout;
    case failure_kind::node_lost:
      return restart_reason::node_lost;
    case failure_kind::cancelled:
    // A node had no slot for it, which is no fault of the behaviour's.
    case failure_kind::parallel_capacity_exceeded:
    case failure_kind::queue_timeout:
    case failure_kind::memory_budget_exceeded:
      return restart_reason::cancelled;
    case failure_kind::start_failed:
    case failure_kind::invalid_request:
      return restart_reason::start_failed;
    case failure_kind::version_mismatch:
      return restart_reason::version_mismatch;
    default:
      return restart_reason::crash;
  }
}

bool is_failure(restart_reason reason) {
  return reason <= restart_reason::version_mismatch || reason == restart_reason::node_lost;
}

failure lease_ended(restart_reason reason) {
  return {.kind = failure_kind::lease_invalid,
          .message = "the lease's worker was let go (" + std::string{to_string(reason)} +
                     "); acquire a new lease",
          .detail = {{"reason", to_string(reason)}}};
}

}  // namespace internal
}  // namespace bulkhead
