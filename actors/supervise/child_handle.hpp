#pragma once

#include <deque>
#include <mutex>
#include <optional>

#include "actors/base/mail.hpp"
#include "libcore/base/clock.hpp"

namespace bulkhead::internal {

/// The actor behind `supervisor::child`. It passes mail straight on to the child of the moment,
/// with its sender and request id, so replies do not come back through it. Thread-safe.
class child_handle final : public compat::diverting_actor {
 public:
  /// A caller in another process counts as dead after `patience` of silence.
  child_handle(caf::actor_config& config, duration patience)
      : diverting_actor{config}, patience_{patience} {}

  caf::behavior make_behavior() override;

  void point_to(const caf::actor& child);
  /// Keeps mail until there is a child again.
  void hold();
  /// The same, unless the handle has been given another purpose since it pointed to `child`.
  void hold_instead_of(const caf::actor& child);
  /// Answers mail with this until there is a child again.
  void refuse(const failure& why);
  /// The tree is gone.
  void end(caf::error reason);

 private:
  bool divert(caf::mailbox_element_ptr& mail) override;
  void redirect(caf::actor child, std::optional<failure> refusal);
  void drain(std::unique_lock<std::mutex>& lock);

  duration patience_;
  std::mutex mutex_;
  caf::actor child_;
  std::optional<failure> refusal_;
  std::deque<caf::mailbox_element_ptr> held_;
  bool draining_ = false;
  bool ended_ = false;
};

}  // namespace bulkhead::internal
