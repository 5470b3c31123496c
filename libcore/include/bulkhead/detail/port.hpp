#pragma once

#include <chrono>
#include <coroutine>
#include <exception>
#include <functional>
#include <memory>
#include <string_view>
#include <typeindex>

#include <bulkhead/actor_id.hpp>
#include <bulkhead/detail/entry.hpp>
#include <bulkhead/detail/run_io.hpp>
#include <bulkhead/worker_options.hpp>

namespace bulkhead {
class context;
}  // namespace bulkhead

namespace bulkhead::detail {

class deferred_call;
class future_state;

/// What a worker can do as an actor, or to actors, whichever call it is serving.
class actor_port {
 public:
  /// For a constructor. It lives as long as the worker does.
  virtual context& lasting_context() = 0;
  virtual result<actor_address> spawn(const entry& behaviour, item_source& argument,
                                      const worker_options& options) = 0;
  /// Null unless the worker is an actor.
  virtual actor_address address() const = 0;
  virtual std::type_index type() const = 0;
  virtual result<void> quit() = 0;
  /// `on_down` is null if the member function was never declared as a method.
  virtual result<void> monitor(const actor_address& other, const method_entry* on_down) = 0;
  virtual result<void> link(const actor_address& other) = 0;
  virtual result<actor_address> find(std::string_view name, std::type_index type) = 0;
  /// `packed` is the description of a type and then a value, or empty for no state.
  virtual result<void> save(std::string packed) = 0;
  /// Calls `read` with the saved value, if that has this type. `read` may throw.
  virtual result<bool> restore(const std::string& type,
                               const std::function<void(reader&)>& read) = 0;

 protected:
  ~actor_port() = default;
};

/// The worker's end of a call, as the user's code reaches it.
class port {
 public:
  port(const port&) = delete;
  port& operator=(const port&) = delete;

  virtual const message_limits& limits() const = 0;
  virtual std::chrono::steady_clock::time_point deadline() const = 0;
  virtual bool stop_requested() const = 0;
  virtual const nlohmann::json& trace() const = 0;

  /// Ends the worker if it is past its cap, where only sampling would notice otherwise.
  virtual void enforce_cap() = 0;
  virtual void reply(std::string_view value) = 0;
  virtual void fail(failure error) = 0;
  virtual bool row(std::string_view value) = 0;
  virtual void report(progress event) = 0;
  virtual void report(diagnostic event) = 0;
  virtual result<void> map(const std::shared_ptr<entry>& task, const run_options& options,
                           item_source& source, item_sink& sink) = 0;

  virtual actor_port& actors() = 0;
  /// The argument cannot be decoded. An actor's port throws an exception of its own here, which
  /// fails the one message. Otherwise the worker ends with `cause`.
  virtual void refuse_argument(const std::exception& /*cause*/) {}
  /// The method will return without an answer. What this returns can give the answer later.
  virtual std::shared_ptr<deferred_call> defer() = 0;

 protected:
  port() = default;
  ~port() = default;
};

/// A call that outlives its method's return. Any thread may answer it, and the first answer counts.
class deferred_call : public port {
 public:
  /// Its `reply` was destroyed without an answer.
  virtual void drop() = 0;
  /// Runs the coroutine that serves the call, and owns it from now on.
  virtual void start(std::coroutine_handle<> coroutine) = 0;
  /// The coroutine is about to wait for `awaited`. Any thread may call the returned function, which
  /// has the actor's own thread go on with `suspended`.
  virtual std::function<void()> resumer_of(std::coroutine_handle<> suspended,
                                           const std::shared_ptr<future_state>& awaited) = 0;

 protected:
  ~deferred_call() = default;
};

}  // namespace bulkhead::detail
