#pragma once

#include "actors/pool/worker_line.hpp"

namespace bulkhead::internal {

/// Starts a worker and its constructor on another machine. Null if that takes no new work.
std::unique_ptr<worker_line> start_remote_line(const std::shared_ptr<engine>& host,
                                               const std::shared_ptr<node_link>& agent,
                                               const line_plan& plan, slot held);

}  // namespace bulkhead::internal
