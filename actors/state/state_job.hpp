#pragma once

#include <functional>
#include <optional>

#include <bulkhead/result.hpp>

#include "actors/state/state_owner.hpp"

namespace bulkhead::internal {

/// One read or write of a state file. An empty packed state stands for none.
struct state_job {
  state_owner owner;
  /// The packed state to write; nothing for a read.
  std::optional<std::string> written;
  /// Gets what was read, or hears that the write is on the disk.
  std::function<void(result<std::string>)> done;
};

}  // namespace bulkhead::internal
