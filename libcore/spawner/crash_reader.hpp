#pragma once

#include <optional>

#include "libcore/wire/control.hpp"

namespace bulkhead::internal {

/// Whether a worker has finished its work and shut down in good order, but for exiting.
bool has_said_farewell(int channel_file);

/// Whether the worker waits for its limits to be lifted. `let_go_on` ends that wait.
bool awaits_release(int channel_file);
void let_go_on(int channel_file);

/// What a worker that has ended, by `signal` if any, has recorded in its channel.
std::optional<crash_site> read_crash_record(int channel_file, std::optional<int> signal);

}  // namespace bulkhead::internal
