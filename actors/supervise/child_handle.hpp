#pragma once

#include <deque>
#include <optional>

#include "actors/base/mail.hpp"
#include "actors/embed/intake.hpp"
#include "actors/mailbox/mailbox.hpp"
#include "libcore/base/mutex.hpp"

namespace bulkhead::internal {

/// The actor behind `supervisor::child`. Calls to a worker go into the worker's mailbox. Other mail
/// goes straight on to the child of the moment, with its sender and request id, so replies do not
/// come back through the handle. Thread-safe.
class child_handle final : public compat::diverting_actor {
 public:
  /// `calls` is null unless the child is a worker, and only then `entrance` needs a behaviour.
  child_handle(caf::actor_config& config, intake entrance, std::shared_ptr<internal::mailbox> calls)
      : diverting_actor{config}, intake_{std::move(entrance)}, calls_{std::move(calls)} {}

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
  void put_in_mailbox(caf::mailbox_element& mail);
  void redirect(caf::actor child, std::optional<failure> refusal);
  void drain(scoped_lock& lock);

  const intake intake_;
  const std::shared_ptr<internal::mailbox> calls_;
  mutex mutex_;
  caf::actor child_;
  std::optional<failure> refusal_;
  std::deque<caf::mailbox_element_ptr> held_;
  sweeper sweeper_;
  bool draining_ = false;
  bool ended_ = false;
};

}  // namespace bulkhead::internal
