#include "actors/base/blocking_scope.hpp"

#include <map>

#include "actors/base/compat.hpp"
#include "libcore/base/mutex.hpp"
#include "libcore/decisions/verdict.hpp"

namespace bulkhead::internal {
namespace {

/// By system, since several runtimes may share one.
struct blocked_threads {
  static blocked_threads& all() {
    static auto& only = *new blocked_threads;
    return only;
  }

  internal::mutex mutex;
  std::map<const caf::actor_system*, std::size_t> counts;
};

/// A sink may make a blocking call of its own.
thread_local bool is_counted = false;

thread_local const caf::actor_system* scheduled_system = nullptr;

class thread_marker final : public compat::scheduler_hook {
 public:
  void init(caf::actor_system& system) override { system_ = &system; }

 private:
  void on_scheduler_thread() override { scheduled_system = system_; }

  const caf::actor_system* system_ = nullptr;
};

}  // namespace

void mark_scheduler_threads(caf::actor_system_config& config) {
  config.add_thread_hook<thread_marker>();
}

void blocking_scope::enter(caf::actor_system& system) {
  if (is_counted || scheduled_system != &system) return;
  auto& blocked = blocked_threads::all();
  const scoped_lock lock{blocked.mutex};
  is_refused_ = ++blocked.counts[&system] >= compat::scheduler_threads_of(system);
  is_counted = true;
  counted_in_ = &system;
}

void blocking_scope::leave() {
  auto& blocked = blocked_threads::all();
  const scoped_lock lock{blocked.mutex};
  if (--blocked.counts[counted_in_] == 0) blocked.counts.erase(counted_in_);
  is_counted = false;
}

failure blocking_scope::explain_refusal() {
  auto why = invalid_request(
      "this call would block the last free thread of CAF's scheduler, which the runtime needs to "
      "start and end workers; in an actor, use bulkhead::call, map or acquire from "
      "<bulkhead/caf.hpp>, or spawn the actor as caf::detached");
  why.began = false;
  return why;
}

}  // namespace bulkhead::internal
