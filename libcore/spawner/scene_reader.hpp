#pragma once

#include <optional>

#include "libcore/wire/control.hpp"

namespace bulkhead::internal {

/// What a worker that has ended, by `signal` if any, has recorded in its channel.
std::optional<scene> read_scene(int channel_file, std::optional<int> signal);

}  // namespace bulkhead::internal
