#pragma once

namespace bulkhead::tools {

/// The part of `bulkhead demo` in which actors talk. False if an outcome is not the expected one.
bool show_actors();

}  // namespace bulkhead::tools
