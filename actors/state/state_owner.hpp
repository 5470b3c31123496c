#pragma once

#include <compare>
#include <string>

namespace bulkhead::internal {

/// Whose saved state it is. These are the columns of the state file's primary key.
struct state_owner {
  /// "key", "name" or "path".
  std::string kind;
  /// Empty unless it is a key.
  std::string behaviour;
  std::string name;

  auto operator<=>(const state_owner&) const = default;

  std::string label() const {
    return "the " + kind + " '" + name + (behaviour.empty() ? "'" : "' of '" + behaviour + "'");
  }
};

}  // namespace bulkhead::internal
