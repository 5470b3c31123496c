#pragma once

#include <functional>
#include <memory>

#include "actors/base/compat.hpp"
#include "actors/waiting/waker.hpp"

namespace bulkhead::internal {

/// No further callback may run in an actor once one of them has made it quit.
inline bool has_quit(caf::scheduled_actor& self) {
  return self.getf(caf::abstract_actor::is_shutting_down_flag);
}

/// Work that an application's actor takes a step at a time.
class resumable_work {
 public:
  virtual ~resumable_work() = default;
  /// True when it is over.
  virtual bool step() = 0;
  /// When it wants another step even if nothing wakes it.
  virtual time_point next_timeout() const { return never; }
  virtual bool waits_at_first() const { return false; }
};

/// Runs each step of the work in `self`, as the handler of a response that the waker sends. So the
/// actor needs no handler of its own, and stays alive. If the actor ends, the work is destroyed.
/// The first step needs no call of the waker, unless the work `waits_at_first`.
void resume_in(caf::scheduled_actor& self,
               const std::function<std::unique_ptr<resumable_work>(waker)>& make_work);

}  // namespace bulkhead::internal
