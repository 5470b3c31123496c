#pragma once

#include <deque>
#include <memory>

#include "actors/worker/host_end.hpp"
#include "actors/worker/open_calls.hpp"

namespace bulkhead::internal {

class worker_handle;

/// Serves the calls that a worker makes with `context::map`: reads the worker's frames as a callee,
/// and writes the answers into the worker's channel.
class nested_work {
 public:
  /// `outer` is the header of the call that the worker is serving.
  using starter = std::unique_ptr<nested_work> (*)(const std::shared_ptr<worker_handle>& parent,
                                                   host_end& to_parent, const call_header& outer,
                                                   opening opened);

  virtual ~nested_work() = default;

  /// Takes a frame that follows `open`. Throws if a sound worker could not have sent it.
  virtual void accept(frame& received) = 0;
  /// True once the run is over and its workers are gone. Events for which the worker passed no sink
  /// are added to `for_caller`. Unless the run `is_wanted`, it is cancelled.
  virtual bool step(bool is_wanted, std::deque<session_event>& for_caller) = 0;
  /// The last step waited for the worker to read its events, and the worker has done so.
  virtual bool can_go_on() const = 0;
};

}  // namespace bulkhead::internal
