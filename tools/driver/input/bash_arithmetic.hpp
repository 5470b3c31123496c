#pragma once

#include <string_view>

namespace bulkhead::tools {

/// Whether bash evaluates what stands between these two parts of a script, as it does in
/// `$((...))`, so that `x[$(command)]` would be run: in `[[ a -eq b ]]`, `let`, `$[...]`, a
/// subscript or an offset.
bool is_bash_arithmetic(std::string_view before, std::string_view after);

}  // namespace bulkhead::tools
