#pragma once

#include "actors/pool/worker_connection.hpp"

namespace bulkhead::internal {

/// Starts a worker and its constructor on another machine. Null if that takes no new work.
std::unique_ptr<worker_connection> start_remote_connection(
    const std::shared_ptr<runtime_core>& core, const std::shared_ptr<node_link>& agent,
    const connection_plan& plan, slot held);

}  // namespace bulkhead::internal
