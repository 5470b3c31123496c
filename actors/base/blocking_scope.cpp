#include "actors/base/blocking_scope.hpp"

#include <map>

#include "actors/base/compat.hpp"
#include "libcore/base/mutex.hpp"
#include "libcore/decisions/verdict.hpp"

namespace bulkhead::internal {
namespace {

/// How many threads are blocked, by system, since several runtimes may share one.
auto& blocked_threads() {
  static auto& counts = *new guarded<std::map<const caf::actor_system*, std::size_t>>;
  return counts;
}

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

bool is_scheduler_thread() { return scheduled_system != nullptr; }

void blocking_scope::enter(caf::actor_system& system) {
  if (is_counted || scheduled_system != &system) return;
  const auto blocked = blocked_threads().with([&](auto& counts) { return ++counts[&system]; });
  is_refused_ = blocked >= compat::scheduler_threads_of(system);
  is_counted = true;
  counted_in_ = &system;
}

void blocking_scope::leave() {
  blocked_threads().with([&](auto& counts) {
    if (--counts[counted_in_] == 0) counts.erase(counted_in_);
  });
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
