#pragma once

#include "actors/worker/nested_work.hpp"

namespace bulkhead::internal {

/// The `nested_work::starter`: a run that belongs to the worker that asked for it.
std::unique_ptr<nested_work> start_nested_run(const std::shared_ptr<worker_handle>& parent,
                                              host_end& to_parent, const call_header& outer,
                                              opening opened);

}  // namespace bulkhead::internal
