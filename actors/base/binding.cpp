#include "actors/base/binding.hpp"

#include "libcore/decisions/verdict.hpp"

namespace bulkhead::internal {
namespace {

void run_in(const caf::actor& actor, std::function<void()> work) {
  send_mail(caf::actor_cast<caf::strong_actor_ptr>(actor), compat::to_message({std::move(work)}));
}

}  // namespace

class actor_binding::body final : public compat::diverting_actor {
 public:
  body(caf::actor_config& config, std::shared_ptr<actor_binding> binding)
      : diverting_actor{config}, binding_{std::move(binding)} {}

  caf::behavior make_behavior() override { return binding_->make_behavior(*this); }

 private:
  /// CAF would end the actor on `kill` without a word to its state.
  bool divert(caf::mailbox_element_ptr& mail) override {
    const bool is_kill = exit_in(*mail) == caf::exit_reason::kill;
    note_sending_to(ctrl());  // Again, because the sender has just read the mail.
    if (!is_kill) return false;
    run_in(caf::actor_cast<caf::actor>(this), [binding = binding_.get()] {
      binding->handle_message([](actor_state& state) { state.on_kill(); });
    });
    return true;
  }

  std::shared_ptr<actor_binding> binding_;
};

any_actor actor_binding::foreign(caf::abstract_actor& actor) {
  auto binding = std::make_shared<actor_binding>(nullptr, nullptr);
  const scoped_lock lock{binding->handle_mutex_};
  binding->address_ = actor.address();
  binding->id_ = actor.id();
  return any_actor{std::move(binding)};
}

caf::actor actor_binding::start(caf::actor_system& system, const std::function<bool()>& enrol,
                                std::function<void()> on_end) {
  // The actor may start at once on another thread, and must find all of this in place.
  const scoped_lock first{state_mutex_};
  const scoped_lock second{handle_mutex_};
  if (!enrol()) return nullptr;
  const auto binding = shared_from_this();
  state_->address_ = any_actor{binding};
  // Hidden, so that an actor system that ends before the runtime does not wait for it.
  pin_ = system.spawn<body, caf::hidden>(binding);
  address_ = pin_.address();
  id_ = pin_.id();
  pin_->attach_functor([binding, on_end = std::move(on_end)] {
    binding->release();
    for (const auto& address : std::exchange(binding->monitored_, {})) {
      if (const auto other = caf::actor_cast<caf::actor>(address)) {
        compat::demonitor(*binding->self_, other);
      }
    }
    on_end();
  });
  return pin_;
}

caf::behavior actor_binding::make_behavior(caf::event_based_actor& self) {
  self_ = &self;
  // CAF's own handler would print.
  self.set_exception_handler([](std::exception_ptr& thrown) {
    try {
      std::rethrow_exception(thrown);
    } catch (const std::exception& error) {
      return reason_of({failure_kind::runtime_error, std::string{"in the host: "} + error.what()});
    }
  });
  const auto on_message = [this](caf::message& content) {
    handle_message([&](actor_state& state) { state.on_message(content); });
  };
  const auto on_exit = [this](const caf::error& reason) {
    if (!is_normal(reason)) handle_message([&](actor_state& state) { state.on_exit(reason); });
  };
  auto behavior = compat::receive_all(self, {on_message, on_exit, down_handler()});
  handle_message([](actor_state& state) { state.on_start(); });
  return has_quit_ ? caf::behavior{} : behavior;
}

compat::down_handler actor_binding::down_handler() {
  return [this](actor_number who, const caf::error& reason) {
    handle_message([&](actor_state& state) {
      if (!owner_is_foreign_ || who != owner_.id()) return state.on_down(who, reason);
      if (!is_normal(reason)) state.on_exit(caf::exit_reason::user_shutdown);
    });
  };
}

void actor_binding::handle_message(const std::function<void(actor_state&)>& work) {
  note_receiving_from(self_->ctrl());
  const scoped_lock lock{state_mutex_};
  if (state_ && !has_quit_) work(*state_);
}

caf::actor actor_binding::handle() const {
  const scoped_lock lock{handle_mutex_};
  return caf::actor_cast<caf::actor>(address_);
}

void actor_binding::pin(bool pinned) {
  caf::actor held;  // Dropping the last handle ends the actor, which must happen after the unlock.
  const scoped_lock lock{handle_mutex_};
  if (pinned) held = caf::actor_cast<caf::actor>(address_);
  pin_.swap(held);
}

void actor_binding::post(std::shared_ptr<actor_message> message) {
  const auto pass = guard_->enter();
  if (!pass) return;
  run_in(handle(), [this, message = std::move(message)] {
    handle_message([&](actor_state& state) { message->deliver(state); });
  });
}

void actor_binding::close() {
  const auto actor = handle();
  release();
  run_in(actor, [this] { quit(reason_of(runtime_gone())); });
}

void actor_binding::release() {
  // A scheduler that stops ends its actors with its queue locked. They have been closed by then,
  // and the locks below come before that one everywhere else.
  if (released_) return;
  caf::actor last_pin;
  std::unique_ptr<actor_state> state;
  // In this order: a message that is being handled may still need the address.
  {
    const scoped_lock handling{state_mutex_};
    state.swap(state_);
  }
  const scoped_lock lock{handle_mutex_};
  address_ = nullptr;
  pin_.swap(last_pin);
  released_ = true;
}

void actor_binding::belong_to(const any_actor& owner) {
  if (!owner) return;
  const auto other = owner.binding().handle();
  if (!other) return send_exit(handle(), caf::exit_reason::unreachable);
  owner_ = other.address();
  // A link to the application's actor would carry `kill` past our handlers, in both directions, and
  // ending it would also end a link that the application had made itself.
  if (owner.binding().is_foreign()) {
    monitor_until_own_end(other);
  } else {
    self_->link_to(other);
  }
  owner_is_foreign_ = owner.binding().is_foreign();
}

void actor_binding::monitor(const caf::actor& other) { compat::monitor(*self_, other); }

void actor_binding::monitor_until_own_end(const caf::actor& other) {
  monitor(other);
  monitored_.push_back(other.address());
}

void actor_binding::quit(caf::error reason) {
  has_quit_ = true;
  if (owner_ != nullptr && !owner_is_foreign_) self_->unlink_from(owner_);
  self_->quit(std::move(reason));
}

actor_number any_actor::id() const { return binding_ ? binding_->id() : 0; }

void any_actor::post(std::shared_ptr<actor_message> message) const {
  if (binding_) binding_->post(std::move(message));
}

void actor_state::on_kill() { address_.binding().quit(caf::exit_reason::kill); }

void actor_state::belong_to(const any_actor& owner) { address_.binding().belong_to(owner); }

void actor_state::monitor(const any_actor& other) {
  if (const auto alive = other.binding().handle()) return address_.binding().monitor(alive);
  actor_of<actor_state>{address_}.tell(&actor_state::on_down, other.id(), caf::error{});
}

void actor_state::quit(const std::optional<failure>& verdict) {
  address_.binding().quit(verdict ? reason_of(*verdict) : caf::error{});
}

}  // namespace bulkhead::internal
