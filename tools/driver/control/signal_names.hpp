#pragma once

#include <string>

namespace bulkhead::tools {

/// From `INT`, `sigint`, `2` or `RTMIN+1`. Throws `user_error`.
int parse_signal(const std::string& text);

}  // namespace bulkhead::tools
