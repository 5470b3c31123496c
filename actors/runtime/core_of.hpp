#pragma once

#include <bulkhead/runtime.hpp>

#include "actors/core/runtime_core.hpp"

namespace bulkhead::internal {

/// A runtime's core. If the runtime was moved from or inherited, a core whose `problem` says so.
std::shared_ptr<runtime_core> core_of(const runtime& rt);

}  // namespace bulkhead::internal
