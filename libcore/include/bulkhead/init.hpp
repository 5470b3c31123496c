#pragma once

#include <string_view>

namespace bulkhead {

/// Must be the first statement of `main`. Bulkhead starts workers by running the program again,
/// and in that copy this call never returns. Tasks and behaviours must exist by now, which those
/// declared at namespace scope do.
void init(int argc, const char* const* argv);

/// The library's version, such as "1.0.0".
std::string_view version() noexcept;

}  // namespace bulkhead
