#pragma once

#include <optional>
#include <string_view>

#include <bulkhead/failure.hpp>

namespace bulkhead::tools {

/// Whether the shared deadline, and not the item's own timeout, is what ended it.
inline bool is_deadline(const failure& error) {
  return error.kind == failure_kind::timeout && error.detail.contains("limit") &&
         error.detail["limit"] == "deadline";
}

/// The "status" of a row.
inline std::string_view status_of(const std::optional<failure>& error) {
  return error ? to_string(error->kind) : "ok";
}

}  // namespace bulkhead::tools
