#pragma once

#include <bulkhead/failure.hpp>

namespace bulkhead::internal {

/// The `detail` of a failure whose `cause()` is this one. A cause travels there because that is the
/// one part of a failure that a worker may fill in freely.
nlohmann::json detail_for_cause(const failure& cause);

/// Only the spawner's evidence gives other verdicts, so a failure that a task or method passes on,
/// from a nested run for example, becomes its own error with the original as the cause.
failure as_task_error(failure error);

/// For wherever a failure travels as JSON. What is not a backtrace is read as an empty one.
nlohmann::json trace_to_json(const stack_trace& trace);
stack_trace trace_from_json(const nlohmann::json& written);

}  // namespace bulkhead::internal
