#pragma once

#include "actors/agent/agent_context.hpp"

// What an agent does for each kind of stream. A service lives until the host closes that.
namespace bulkhead::internal {

/// Runs the items of a host's run.
void serve_run(const std::shared_ptr<agent_context>& agent,
               std::shared_ptr<multiplexer::lane> lane);
/// Has one worker for a host's pool.
void serve_lease(const std::shared_ptr<agent_context>& agent,
                 std::shared_ptr<multiplexer::lane> lane);

}  // namespace bulkhead::internal
