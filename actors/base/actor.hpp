#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <tuple>
#include <utility>

#include <bulkhead/failure.hpp>

namespace caf {
class actor_system;
class error;
class message;
}  // namespace caf

// Bulkhead's actors are event-based CAF actors with CAF's links and monitors. They are written as
// state classes against this header, which spares them CAF's own and its changes between versions.
namespace bulkhead::internal {

using actor_number = std::uint64_t;
class actor_binding;
class actor_state;

/// A message: a call of one of the state's member functions.
class actor_message {
 public:
  virtual ~actor_message() = default;
  virtual void deliver(actor_state& state) = 0;
};

/// An actor's address. Safe to use from any thread, also after the actor or its system has ended:
/// what is sent then is dropped.
class any_actor {
 public:
  any_actor() = default;
  explicit any_actor(std::shared_ptr<actor_binding> binding) : binding_{std::move(binding)} {}

  explicit operator bool() const { return binding_ != nullptr; }
  actor_number id() const;
  actor_binding& binding() const { return *binding_; }

 protected:
  void post(std::shared_ptr<actor_message> message) const;

 private:
  std::shared_ptr<actor_binding> binding_;
};

template <class State>
class actor_of : public any_actor {
 public:
  actor_of() = default;
  explicit actor_of(any_actor address) : any_actor{std::move(address)} {}

  /// Has the actor call `member` with these arguments.
  template <class... Parameters, class... Arguments>
  void tell(void (State::*member)(Parameters...), Arguments&&... arguments) const {
    using values = std::tuple<std::remove_cvref_t<Parameters>...>;
    struct call final : actor_message {
      call(decltype(member) function, values given) : function{function}, given{std::move(given)} {}
      void deliver(actor_state& state) override {
        std::apply(
            [&](auto&... each) { (static_cast<State&>(state).*function)(std::move(each)...); },
            given);
      }
      decltype(member) function;
      values given;
    };
    post(std::make_shared<call>(member, values{std::forward<Arguments>(arguments)...}));
  }
};

/// The state of one actor. It is destroyed when the actor ends or the actor set closes, so whatever
/// must happen on every path belongs in its destructor.
class actor_state {
 public:
  actor_state() = default;
  actor_state(const actor_state&) = delete;
  actor_state& operator=(const actor_state&) = delete;
  virtual ~actor_state() = default;

  virtual void on_start() {}
  /// A linked actor ended abnormally, or somebody sent this exit.
  virtual void on_exit(const caf::error& reason) = 0;
  /// Somebody sent the exit `kill`. The actor must quit, as soon as it has cleared up.
  virtual void on_kill();
  /// A monitored actor ended.
  virtual void on_down(actor_number /*who*/, const caf::error& /*reason*/) {}
  /// Any other CAF message.
  virtual void on_message(caf::message& /*content*/) {}

 protected:
  const any_actor& address() const { return address_; }

  /// Until `quit`, an abnormal end of `owner`, if there is one, calls `on_exit`. Ours never reaches
  /// it.
  void belong_to(const any_actor& owner);
  void monitor(const any_actor& other);
  /// Ends the actor after this message, with the verdict, if any, as its exit reason.
  void quit(const std::optional<failure>& verdict = std::nullopt);

 private:
  friend class actor_binding;
  any_actor address_;
};

/// The actor system that a runtime's actors live in, and the list of them.
class actor_set {
 public:
  /// A small system of its own.
  static std::shared_ptr<actor_set> own();
  /// The application's. `on_shutdown` is called if that begins to shut down.
  static std::shared_ptr<actor_set> within(caf::actor_system& system,
                                           std::function<void()> on_shutdown);

  virtual ~actor_set() = default;

  /// The actor lives until it quits. On a closed actor set the state is destroyed at once.
  template <class State, class... Arguments>
  actor_of<State> spawn(Arguments&&... arguments) {
    return actor_of<State>{start(std::make_unique<State>(std::forward<Arguments>(arguments)...))};
  }

  /// Calls `use` unless the actor set is closed, and keeps it from closing meanwhile.
  virtual bool with_system(const std::function<void(caf::actor_system&)>& use) = 0;

  /// A system of its own does not end before this is dropped. The application must not be left with
  /// CAF handles into a system that has ended.
  virtual std::shared_ptr<void> keep_system() = 0;

  /// Destroys every actor's state before it returns, without help from the scheduler.
  virtual void close() = 0;

 private:
  virtual any_actor start(std::unique_ptr<actor_state> state) = 0;
};

}  // namespace bulkhead::internal
