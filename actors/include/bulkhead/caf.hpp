#pragma once

#include <optional>
#include <type_traits>
#include <utility>
#include <vector>

#include <bulkhead/bulkhead.hpp>
#include <bulkhead/detail/caf_work.hpp>
#include <bulkhead/supervisor.hpp>

// Bulkhead inside a CAF application.
//
// The functions that take `self` are for event-based actors, typed ones included. They never block.
// Their callbacks and sinks run later in that actor, as response handlers do, and leave its exit,
// down and error handlers alone. If the actor ends first, the work is ended and no callback runs.
//
// A number of another type than its parameter's is `invalid_request` if it does not fit.
namespace bulkhead {

/// Registers Bulkhead's message types and error category. Call it before the system is made.
///
/// A plain `request` to a spawned worker can carry numbers, `bool` and `std::string`. `Types`,
/// which CAF must know as well, are added to those.
template <class... Types>
void configure(caf::actor_system_config& config) {
  detail::configure_system(config);
  (detail::add_conversion(detail::conversion_for<Types>()), ...);
}

/// A runtime whose actors live in `system`. If the system ends first, it ends the runtime's work,
/// and later calls fail. The runtime's blocking calls are for threads outside the scheduler. One
/// that would block the scheduler's last free thread is `invalid_request`.
runtime attach(caf::actor_system& system, runtime_options options = {});

/// The verdict in an exit reason or in an error response, if it came from Bulkhead.
std::optional<failure> failure_of(const caf::error& reason);

/// `runtime::map`, ending in `done(result<std::vector<R>>)`. The items are copied or moved.
template <class R, class... As,
          detail::range_of<detail::given_for<As...>> Items = std::vector<detail::given_for<As...>>,
          class Callback>
void map(detail::calling_actor self, runtime& rt, const task<R(As...)>& work, Items items,
         run_options options, Callback done) {
  detail::start_run(
      self, rt, detail::entry_of(work), std::move(options),
      std::make_unique<detail::actor_map<R, detail::given_for<As...>, Items, Callback>>(
          std::move(items), std::move(done)));
}

/// A behaviour in a worker of its own, behind an ordinary actor.
///
/// The actor answers `call`, `stream` and requests of the form `(std::string method, argument...)`,
/// one at a time and in order. It ends when its worker does, with the verdict as its exit reason,
/// and answers the calls that were waiting with the same kind and `began == false`. It ends its
/// worker when it is sent an exit or becomes unreachable. Throws `std::invalid_argument` if `rt` is
/// not attached to a live system.
template <class T, class... As>
  requires(sizeof...(As) > 0)
caf::actor spawn(runtime& rt, const behaviour<T(As...)>& which, detail::given_for<As...> argument,
                 worker_options options = {}) {
  return detail::spawn_worker(
      rt, detail::recipe_for<detail::given_for<As...>>(which, std::move(argument)),
      std::move(options));
}

template <class T, class A, detail::other_number<detail::given_for<A>> Number>
caf::actor spawn(runtime& rt, const behaviour<T(A)>& which, Number argument,
                 worker_options options = {}) {
  return detail::spawn_worker(rt, detail::recipe_from_number(which, argument), std::move(options));
}

template <class T>
caf::actor spawn(runtime& rt, const behaviour<T()>& which, worker_options options = {}) {
  return detail::spawn_worker(rt, detail::recipe_for(which), std::move(options));
}

/// `pool::acquire`, ending in `done(result<caf::actor>)`. The actor is the lease, and is used like
/// one from `spawn`. The worker goes back to the pool when the actor is sent an exit or becomes
/// unreachable, or when `self` fails.
template <class T, class... As, class Callback>
  requires(sizeof...(As) > 0)
void acquire(detail::calling_actor self, pool& from, const behaviour<T(As...)>& which,
             detail::given_for<As...> argument, worker_options options, Callback done) {
  detail::start_acquire(self, from,
                        detail::recipe_for<detail::given_for<As...>>(which, std::move(argument)),
                        std::move(options), detail::leases_to(std::move(done)));
}

template <class T, class A, detail::other_number<detail::given_for<A>> Number, class Callback>
void acquire(detail::calling_actor self, pool& from, const behaviour<T(A)>& which, Number argument,
             worker_options options, Callback done) {
  detail::start_acquire(self, from, detail::recipe_from_number(which, argument), std::move(options),
                        detail::leases_to(std::move(done)));
}

template <class T, class Callback>
void acquire(detail::calling_actor self, pool& from, const behaviour<T()>& which,
             worker_options options, Callback done) {
  detail::start_acquire(self, from, detail::recipe_for(which), std::move(options),
                        detail::leases_to(std::move(done)));
}

/// `lease::call` on a worker's actor, ending in `done(result<R>)`. The timeout bounds the wait
/// behind other calls, and then the call itself. The actor may be one that another process has
/// published; if the connection to that is lost, the result is `node_lost`.
template <class T, class R, class A, class Callback, class Row>
void call(detail::calling_actor self, const caf::actor& worker, const method<T, R, A, Row>& which,
          std::type_identity_t<A> argument, call_options options, Callback done) {
  detail::check_does_not_stream<Row>();
  detail::start_call(self, worker,
                     detail::call_of<R>(which, detail::argument_encoder<A>(std::move(argument)),
                                        std::move(options), {}, std::move(done)));
}

template <class T, class R, class A, detail::other_number<A> Number, class Callback, class Row>
void call(detail::calling_actor self, const caf::actor& worker, const method<T, R, A, Row>& which,
          Number argument, call_options options, Callback done) {
  detail::check_does_not_stream<Row>();
  detail::start_call(self, worker,
                     detail::call_of<R>(which, detail::number_encoder<A>(argument),
                                        std::move(options), {}, std::move(done)));
}

template <class T, class R, class Callback, class Row>
void call(detail::calling_actor self, const caf::actor& worker,
          const method<T, R, void, Row>& which, call_options options, Callback done) {
  detail::check_does_not_stream<Row>();
  detail::start_call(
      self, worker,
      detail::call_of<R>(which, detail::argument_encoder<std::monostate>(std::monostate{}),
                         std::move(options), {}, std::move(done)));
}

/// `lease::stream` on a worker's actor: `sink(row)` for each row, and then `done(result<R>)`.
template <class T, class R, class A, class Row, class Sink, class Callback>
void stream(detail::calling_actor self, const caf::actor& worker, const method<T, R, A, Row>& which,
            std::type_identity_t<A> argument, call_options options, Sink sink, Callback done) {
  detail::start_call(
      self, worker,
      detail::call_of<R>(which, detail::argument_encoder<A>(std::move(argument)),
                         std::move(options),
                         detail::rows_to<Row>(detail::copyable(std::move(sink))), std::move(done)));
}

template <class T, class R, class A, detail::other_number<A> Number, class Row, class Sink,
          class Callback>
void stream(detail::calling_actor self, const caf::actor& worker, const method<T, R, A, Row>& which,
            Number argument, call_options options, Sink sink, Callback done) {
  detail::start_call(
      self, worker,
      detail::call_of<R>(which, detail::number_encoder<A>(argument), std::move(options),
                         detail::rows_to<Row>(detail::copyable(std::move(sink))), std::move(done)));
}

template <class T, class R, class Row, class Sink, class Callback>
void stream(detail::calling_actor self, const caf::actor& worker,
            const method<T, R, void, Row>& which, call_options options, Sink sink, Callback done) {
  detail::start_call(
      self, worker,
      detail::call_of<R>(which, detail::argument_encoder<std::monostate>(std::monostate{}),
                         std::move(options),
                         detail::rows_to<Row>(detail::copyable(std::move(sink))), std::move(done)));
}

/// `actor_ref::call`, ending in `done(result<R>)`. If `self` ends first, the call is withdrawn and
/// the actor is not harmed. The options may be left out.
template <class T, class Method, class Callback>
void call(detail::calling_actor self, const actor_ref<T>& to, const Method& which,
          const detail::argument_of<Method>& argument, const call_options& options, Callback done) {
  detail::check_does_not_stream<detail::row_of<Method>>();
  detail::start_message(self, to, which, argument, options, true, {},
                        detail::replies_to<detail::result_of<Method>>(std::move(done)));
}

template <class T, detail::without_argument Method, class Callback>
void call(detail::calling_actor self, const actor_ref<T>& to, const Method& which,
          const call_options& options, Callback done) {
  detail::check_does_not_stream<detail::row_of<Method>>();
  detail::start_message(self, to, which, std::monostate{}, options, true, {},
                        detail::replies_to<detail::result_of<Method>>(std::move(done)));
}

template <class T, class Method, class Callback>
void call(detail::calling_actor self, const actor_ref<T>& to, const Method& which,
          const detail::argument_of<Method>& argument, Callback done) {
  call(self, to, which, argument, {}, std::move(done));
}

template <class T, detail::without_argument Method, class Callback>
void call(detail::calling_actor self, const actor_ref<T>& to, const Method& which, Callback done) {
  call(self, to, which, call_options{}, std::move(done));
}

/// `actor_ref::stream`: `sink(row)` for each row, and then `done(result<R>)`.
template <class T, class Method, class Sink, class Callback>
void stream(detail::calling_actor self, const actor_ref<T>& to, const Method& which,
            const detail::argument_of<Method>& argument, const call_options& options, Sink sink,
            Callback done) {
  detail::start_message(self, to, which, argument, options, true,
                        detail::rows_to<detail::row_of<Method>>(detail::copyable(std::move(sink))),
                        detail::replies_to<detail::result_of<Method>>(std::move(done)));
}

template <class T, detail::without_argument Method, class Sink, class Callback>
void stream(detail::calling_actor self, const actor_ref<T>& to, const Method& which,
            const call_options& options, Sink sink, Callback done) {
  detail::start_message(self, to, which, std::monostate{}, options, true,
                        detail::rows_to<detail::row_of<Method>>(detail::copyable(std::move(sink))),
                        detail::replies_to<detail::result_of<Method>>(std::move(done)));
}

/// `actor_ref::send`, ending in `done(result<void>)` once the mailbox has taken the message. The
/// host keeps each message that waits for room, so send more from `done` to have backpressure.
template <class T, class Method, class Callback>
void send(detail::calling_actor self, const actor_ref<T>& to, const Method& which,
          const detail::argument_of<Method>& argument, const call_options& options, Callback done) {
  detail::check_does_not_stream<detail::row_of<Method>>();
  detail::start_message(self, to, which, argument, options, false, {},
                        detail::replies_to<void>(std::move(done)));
}

template <class T, detail::without_argument Method, class Callback>
void send(detail::calling_actor self, const actor_ref<T>& to, const Method& which,
          const call_options& options, Callback done) {
  detail::check_does_not_stream<detail::row_of<Method>>();
  detail::start_message(self, to, which, std::monostate{}, options, false, {},
                        detail::replies_to<void>(std::move(done)));
}

template <class T, class Method, detail::not_options Callback>
void send(detail::calling_actor self, const actor_ref<T>& to, const Method& which,
          const detail::argument_of<Method>& argument, Callback done) {
  send(self, to, which, argument, {}, std::move(done));
}

template <class T, detail::without_argument Method, detail::not_options Callback>
void send(detail::calling_actor self, const actor_ref<T>& to, const Method& which, Callback done) {
  send(self, to, which, call_options{}, std::move(done));
}

/// A send without a callback goes on waiting for room even if `self` ends. The result says whether
/// the message could be sent at all, and the runtime's `on_event` hears if it is refused later.
template <class T, class Method>
detail::ignorable_result send(detail::calling_actor /*self*/, const actor_ref<T>& to,
                              const Method& which, const detail::argument_of<Method>& argument,
                              const call_options& options = {}) {
  return detail::send_detached(to, which, argument, options);
}

template <class T, detail::without_argument Method>
detail::ignorable_result send(detail::calling_actor /*self*/, const actor_ref<T>& to,
                              const Method& which, const call_options& options = {}) {
  return detail::send_detached(to, which, std::monostate{}, options);
}

/// A CAF actor that stands for the actor. It takes what one from `spawn` takes, but its callers
/// cannot harm the actor. It ends when the actor does, with the verdict as its exit reason. An exit
/// that it is sent stops the actor, and `kill` kills the actor. Throws `std::invalid_argument` if
/// the reference is null, or its runtime is not attached to a live system.
template <class T>
caf::actor as_caf(const actor_ref<T>& actor) {
  return detail::spawn_proxy(detail::access::state_of(actor));
}

/// An `actor_ref` whose messages reach `target` as requests of the form `(std::string method,
/// argument...)`. The behaviour only declares the methods. The reference ends when `target` does.
template <class T, class... As>
result<actor_ref<T>> expose(runtime& rt, const behaviour<T(As...)>& which, const caf::actor& target,
                            worker_options options = {}) {
  return detail::as_ref<T>(
      detail::expose_caf_actor(rt, detail::entry_of(which), target, std::move(options)));
}

}  // namespace bulkhead
