#pragma once

namespace bulkhead::tools {

/// Whether the driver may ask systemd for a scope of its own without escaping anybody's limits.
bool may_take_scope();

}  // namespace bulkhead::tools
