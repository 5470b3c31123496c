#pragma once

#include <cstddef>

#include "actors/engine/engine.hpp"

namespace bulkhead::internal {

/// How many futures may be runs at once: as many as could have a worker. The answer may change. It
/// is asked for under the queue's lock, so it must not wait.
inline std::size_t room_for_futures(const engine& host) { return host.slots().count().capacity; }

}  // namespace bulkhead::internal
