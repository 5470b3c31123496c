#pragma once

#include <bulkhead/runtime.hpp>

#include "actors/core/runtime_core.hpp"

namespace bulkhead::internal {

/// The engine of a runtime; for one that was moved from or inherited, an engine that says so.
std::shared_ptr<runtime_core> core_of(const runtime& rt);

}  // namespace bulkhead::internal
