#pragma once

#include <string>

namespace bulkhead {

/// What a worker wrote to its standard streams, byte for byte.
struct output {
  std::string out{};
  std::string err{};
  /// A stream went past `run_options::max_output`; the rest of it was discarded.
  bool truncated = false;

  bool operator==(const output&) const = default;
};

}  // namespace bulkhead
