#pragma once

#include <optional>
#include <string>

namespace bulkhead::tools {

/// Why the driver must not ask systemd for a scope of its own. Nothing at a login or in a terminal,
/// where its jobs would escape nobody's limits by that.
std::optional<std::string> why_no_scope();

inline bool may_take_scope() { return !why_no_scope(); }

}  // namespace bulkhead::tools
