#pragma once

#include <functional>
#include <memory>

#include "actors/base/compat.hpp"
#include "actors/waiting/waker.hpp"

namespace bulkhead::internal {

/// Work that an application's actor takes a step at a time.
class resumable_work {
 public:
  virtual ~resumable_work() = default;
  /// True when it is over.
  virtual bool step() = 0;
  /// When it wants another step even if nothing wakes it.
  virtual time_point next_timeout() const { return never; }
};

/// Steps the work in `self`, each time as the handler of a response that its waker sends. That
/// needs no handler of the actor's own, keeps the actor alive, and drops the work if it ends.
void resume_in(caf::scheduled_actor& self,
               const std::function<std::unique_ptr<resumable_work>(waker)>& make_work);

}  // namespace bulkhead::internal
