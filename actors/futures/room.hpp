#pragma once

#include <cstddef>

#include "actors/engine/engine.hpp"

namespace bulkhead::internal {

/// How many futures may be runs at once: as many as could have a worker. The answer may change. It
/// is asked for under the queue's lock, so it must not wait.
inline std::size_t room_for_futures(const engine& host) { return host.slots().count().capacity; }

/// The futures that are runs.
struct future_load {
  std::size_t runs = 0;
  /// Those among them that may ask for nested work.
  std::size_t nesting = 0;
};

/// Nested work cannot queue, so beyond its `concurrency` a future leaves a slot for each that
/// nests.
constexpr bool fits_beside(future_load running, bool next_may_nest, std::size_t concurrency,
                           std::size_t room) {
  const auto runs = running.runs + 1;
  const auto nesting = running.nesting + (next_may_nest ? 1 : 0);
  return runs <= room && (runs <= concurrency || runs + nesting <= room);
}

}  // namespace bulkhead::internal
