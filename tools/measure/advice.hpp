#pragma once

#include <string_view>

#include <bulkhead/failure.hpp>

namespace bulkhead::tools {

/// What the user would have to write to change each limit.
struct limit_names {
  std::string_view time;
  std::string_view memory;
};

/// Replaces the runtime's general advice about a limit with the name that the user knows it by.
void name_the_limit(failure& error, const limit_names& names);

}  // namespace bulkhead::tools
