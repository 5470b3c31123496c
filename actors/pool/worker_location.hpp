#pragma once

#include "actors/pool/pool_worker.hpp"

namespace bulkhead::internal {

/// Where a worker is or was. Its successor must not start while it may still be alive, as on a lost
/// node.
struct worker_location {
  static worker_location of(const pool_worker& worker) {
    return {worker.agent(), worker.connection().end_forecast()};
  }

  /// When to ask again, or nothing once the worker must be dead.
  std::optional<time_point> next_look() const {
    const auto then = gone_by();
    const auto now = clock::now();
    if (then <= now) return std::nullopt;
    return then == never ? now + std::chrono::milliseconds{20} : then;
  }

  /// Null on this machine.
  std::shared_ptr<node_link> agent{};
  /// As `worker_connection::end_forecast`.
  std::function<time_point()> gone_by = [] { return time_point{}; };
};

}  // namespace bulkhead::internal
