#pragma once

#include "actors/base/mail.hpp"
#include "actors/embed/intake.hpp"
#include "actors/embed/server.hpp"

namespace bulkhead::internal {

/// The actor behind `supervisor::child`. Calls to a worker go into the worker's mailbox. Other mail
/// goes straight on to the child of the moment, with its sender and request id, so replies do not
/// come back through the handle. Thread-safe.
class child_handle final : public compat::diverting_actor {
 public:
  /// `calls` and the behaviour in `given` are null unless the child is a worker.
  child_handle(caf::actor_config& config, intake given, std::shared_ptr<internal::mailbox> calls)
      : diverting_actor{config}, intake_{std::move(given)}, calls_{std::move(calls)} {}

  caf::behavior make_behavior() override;

  void point_to(const caf::actor& child);
  /// Keeps mail until there is a child again.
  void hold();
  /// The same, but only if the handle still points to `child`.
  void hold_instead_of(const caf::actor& child);
  /// Answers mail with this until there is a child again.
  void refuse(const failure& why);
  /// The child has left the tree, or the tree is gone.
  void end(caf::error reason, const failure& why);

 private:
  /// A piece of mail, with the child that is to get it or the failure that is to answer it.
  struct delivery {
    caf::mailbox_element_ptr mail;
    caf::actor child;
    std::optional<failure> refusal;
  };

  bool divert(caf::mailbox_element_ptr& mail) override;
  void redirect(mailbox_state next, caf::actor child, std::optional<failure> refusal);
  std::optional<delivery> next_delivery() REQUIRES(mutex_);
  void deliver_all(std::optional<delivery> next);

  const intake intake_;
  const std::shared_ptr<internal::mailbox> calls_;
  mutex mutex_;
  /// For a worker only exits wait here, since they overtake its calls.
  message_queue<caf::mailbox_element_ptr> mail_ GUARDED_BY(mutex_);
  /// Null unless `mail_` is open.
  caf::actor child_ GUARDED_BY(mutex_);
  bool is_delivering_ GUARDED_BY(mutex_) = false;
};

}  // namespace bulkhead::internal
