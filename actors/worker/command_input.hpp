#pragma once

#include <string_view>

#include "actors/worker/host_end.hpp"
#include "actors/worker/worker_actor.hpp"

namespace bulkhead::internal {

/// Sends an encoded command to its worker, as the worker's only request. Where it can, it saves the
/// command's `input` the way through the channel, and makes it a file in `files` instead.
void send_command(std::string_view encoded, worker_handle& handle, standard_files& files,
                  host_end& end);

}  // namespace bulkhead::internal
