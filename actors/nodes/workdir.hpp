#pragma once

#include <optional>
#include <string>

namespace bulkhead::internal {

/// What follows the "~" of a `node::workdir` that starts from the node's home directory.
inline std::optional<std::string> within_home(const std::string& workdir) {
  if (workdir != "~" && !workdir.starts_with("~/")) return std::nullopt;
  return workdir.substr(1);
}

}  // namespace bulkhead::internal
