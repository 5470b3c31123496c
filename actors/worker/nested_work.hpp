#pragma once

#include <memory>
#include <vector>

#include "libcore/wire/messages.hpp"

namespace bulkhead::internal {

class worker_handle;

/// What a worker's `context::map` sets going in the host, as that worker's session sees it.
class nested_work {
 public:
  /// `outer` are the terms of the call that the worker is serving.
  using starter = std::unique_ptr<nested_work> (*)(const std::shared_ptr<worker_handle>& parent,
                                                   const call_terms& outer, nested_request request);

  virtual ~nested_work() = default;

  /// True once it is over and its workers are gone.
  virtual bool step() = 0;
  virtual void cancel() = 0;
  virtual void answer(const retry_answer& given) = 0;
  virtual nested_reply take_reply() = 0;

  /// Events for the sinks that the worker passed, and for its own caller where it passed none.
  std::vector<side_event> for_worker;
  std::vector<side_event> for_caller;
};

}  // namespace bulkhead::internal
