#pragma once

#include <optional>

#include <bulkhead/failure.hpp>

namespace caf {
class actor_system;
class actor_system_config;
}  // namespace caf

namespace bulkhead::internal {

/// Lets `blocking_scope` recognize the scheduler's threads in a system that is made from `config`.
void mark_scheduler_threads(caf::actor_system_config& config);

/// Whether this thread belongs to the scheduler of an actor system that was configured for
/// Bulkhead.
bool is_scheduler_thread();

/// Marks a thread while it waits for a runtime. Starts, kills and verdicts are the work of actors,
/// so a runtime in the application's system stalls if all the scheduler's threads wait for it.
class blocking_scope {
 public:
  /// `system` is null if the application's code cannot be running in it.
  explicit blocking_scope(caf::actor_system* system) {
    if (system != nullptr) enter(*system);
  }
  blocking_scope(const blocking_scope&) = delete;
  blocking_scope& operator=(const blocking_scope&) = delete;
  ~blocking_scope() {
    if (counted_in_ != nullptr) leave();
  }

  /// Why this thread must not wait, if it is the scheduler's last free one.
  std::optional<failure> refusal() const {
    return is_refused_ ? std::optional{explain_refusal()} : std::nullopt;
  }

 private:
  void enter(caf::actor_system& system);
  void leave();
  static failure explain_refusal();

  const caf::actor_system* counted_in_ = nullptr;
  bool is_refused_ = false;
};

}  // namespace bulkhead::internal
