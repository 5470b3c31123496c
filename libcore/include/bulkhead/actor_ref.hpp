#pragma once

#include <chrono>
#include <functional>
#include <memory>
#include <ostream>
#include <utility>
#include <variant>

#include <bulkhead/actor_id.hpp>
#include <bulkhead/detail/messaging.hpp>
#include <bulkhead/future.hpp>

namespace bulkhead {

/// A message that is to be sent later. Copies refer to the same timer, and dropping them changes
/// nothing. The timer ends with the thread's runtime, the task or the actor that set it.
///
/// It is also a `result<void>`, which says whether the timer could be set.
class timer : public detail::ignorable_result {
 public:
  timer() = default;

  /// Once this has returned, no message of the timer begins, even if one is already queued.
  void cancel() const {
    if (state_) detail::cancel_timer(*state_);
  }

 private:
  friend struct detail::access;
  explicit timer(result<std::shared_ptr<detail::timer_state>> set)
      : ignorable_result{set ? result<void>{} : set.error()}, state_{set.value_or(nullptr)} {}

  std::shared_ptr<detail::timer_state> state_;
};

/// The address of an actor whose class is `T`. It is a plain value: any thread, task or actor of
/// the same runtime may copy it, pass it on and use it. Dropping it does not end the actor.
///
/// A method is named by its `method` object or by its member pointer. Several arguments go in
/// braces or in a tuple. Messages from one sender arrive in order, and at most once.
template <class T>
class actor_ref {
 public:
  /// Null. Messages to it are `invalid_request`.
  actor_ref() = default;

  actor_id id() const noexcept { return detail::access::make<actor_id>(state_); }
  explicit operator bool() const noexcept { return state_.runtime != 0; }
  auto operator<=>(const actor_ref&) const = default;

  /// Waits for room in the mailbox, and then for the reply. The time limit covers both. When it
  /// passes, or on a stop, a message that has not begun is withdrawn. The actor is not harmed.
  template <class Method>
  result<detail::result_of<Method>> call(const Method& which,
                                         const detail::argument_of<Method>& argument,
                                         const call_options& options = {}) const {
    detail::check_does_not_stream<detail::row_of<Method>>();
    return call_with(which, argument, options, {});
  }
  template <detail::without_argument Method>
  result<detail::result_of<Method>> call(const Method& which,
                                         const call_options& options = {}) const {
    detail::check_does_not_stream<detail::row_of<Method>>();
    return call_with(which, std::monostate{}, options, {});
  }

  /// A call that never waits. If the mailbox has no room, the outcome is `mailbox_full`. Dropping
  /// the future withdraws the call, unless `then` has been called.
  template <class Method>
  future<detail::result_of<Method>> ask(const Method& which,
                                        const detail::argument_of<Method>& argument,
                                        const call_options& options = {}) const {
    return ask_with(which, argument, options);
  }
  template <detail::without_argument Method>
  future<detail::result_of<Method>> ask(const Method& which,
                                        const call_options& options = {}) const {
    return ask_with(which, std::monostate{}, options);
  }

  /// Waits for room in the mailbox, within the time limit, but not for the method. If the method
  /// fails, or the actor ends before it, the runtime's `on_event` hears of that.
  template <class Method>
  result<void> send(const Method& which, const detail::argument_of<Method>& argument,
                    const call_options& options = {}) const {
    return send_with(which, argument, options, true);
  }
  template <detail::without_argument Method>
  result<void> send(const Method& which, const call_options& options = {}) const {
    return send_with(which, std::monostate{}, options, true);
  }

  /// A send that gives `mailbox_full` instead of waiting for room.
  template <class Method>
  result<void> try_send(const Method& which, const detail::argument_of<Method>& argument) const {
    return send_with(which, argument, {}, false);
  }
  template <detail::without_argument Method>
  result<void> try_send(const Method& which) const {
    return send_with(which, std::monostate{}, {}, false);
  }

  /// Calls a streaming method. `sink(row)` gets the rows in order, on this thread, and a slow sink
  /// holds the actor back. If the sink throws, the call is given up and the exception passes on.
  template <class Method, class Sink>
  result<detail::result_of<Method>> stream(const Method& which,
                                           const detail::argument_of<Method>& argument,
                                           const call_options& options, Sink&& sink) const {
    return call_with(which, argument, options,
                     detail::rows_to<detail::row_of<Method>>(std::ref(sink)));
  }
  template <detail::without_argument Method, class Sink>
  result<detail::result_of<Method>> stream(const Method& which, const call_options& options,
                                           Sink&& sink) const {
    return call_with(which, std::monostate{}, options,
                     detail::rows_to<detail::row_of<Method>>(std::ref(sink)));
  }

  /// Sends once, after `delay`. If the mailbox is full then, the message waits for room.
  template <class Method>
  timer send_after(std::chrono::nanoseconds delay, const Method& which,
                   const detail::argument_of<Method>& argument) const {
    return set_timer(which, argument, delay, false);
  }
  template <detail::without_argument Method>
  timer send_after(std::chrono::nanoseconds delay, const Method& which) const {
    return set_timer(which, std::monostate{}, delay, false);
  }

  /// Sends after each `period`, except while the previous message is still waiting.
  template <class Method>
  timer send_every(std::chrono::nanoseconds period, const Method& which,
                   const detail::argument_of<Method>& argument) const {
    return set_timer(which, argument, period, true);
  }
  template <detail::without_argument Method>
  timer send_every(std::chrono::nanoseconds period, const Method& which) const {
    return set_timer(which, std::monostate{}, period, true);
  }

  /// The actor serves what is queued, runs its destructor and ends. Neither this nor `kill` waits
  /// for the end. A confined worker may end only itself and its own children.
  detail::ignorable_result stop() const { return detail::stop_actor(state_); }
  /// Ends the actor now, with the verdict `cancelled`.
  detail::ignorable_result kill() const { return detail::kill_actor(state_); }

  /// Ready once the actor has ended for good: ok after an orderly end, or else the verdict. For a
  /// keyed actor it is ready once the present worker, if there is one, has ended.
  future<void> ended() const {
    return detail::access::make<future<void>>(detail::end_of_actor(state_));
  }

 private:
  friend struct detail::access;
  explicit actor_ref(const detail::actor_address& address) : state_{address} {}

  template <class Method, class A>
  result<detail::result_of<Method>> call_with(const Method& which, const A& argument,
                                              const call_options& options,
                                              const detail::row_sink& rows) const {
    detail::argument_source source{argument};
    detail::message_limits limits;
    auto answer = detail::call_actor(
        {state_, detail::find_method<T>(which, state_), source, options}, rows, limits);
    return detail::decode_reply<detail::result_of<Method>>(answer, limits);
  }

  template <class Method, class A>
  auto ask_with(const Method& which, const A& argument, const call_options& options) const {
    detail::check_does_not_stream<detail::row_of<Method>>();
    detail::argument_source source{argument};
    return detail::access::make<future<detail::result_of<Method>>>(
        detail::ask_actor({state_, detail::find_method<T>(which, state_), source, options}));
  }

  template <class Method, class A>
  result<void> send_with(const Method& which, const A& argument, const call_options& options,
                         bool may_wait) const {
    detail::check_does_not_stream<detail::row_of<Method>>();
    detail::argument_source source{argument};
    return detail::send_to_actor({state_, detail::find_method<T>(which, state_), source, options},
                                 may_wait);
  }

  template <class Method, class A>
  timer set_timer(const Method& which, const A& argument, std::chrono::nanoseconds delay,
                  bool repeats) const {
    detail::check_does_not_stream<detail::row_of<Method>>();
    detail::argument_source source{argument};
    return detail::access::make<timer>(detail::set_timer(
        {state_, detail::find_method<T>(which, state_), source, {}}, delay, repeats));
  }

  detail::actor_address state_;
};

/// The same as its id's.
template <class T>
std::string to_string(const actor_ref<T>& actor) {
  return to_string(actor.id());
}

template <class T>
std::ostream& operator<<(std::ostream& stream, const actor_ref<T>& actor) {
  return stream << actor.id();
}

namespace detail {

template <class T>
constexpr bool is_actor_ref = false;
template <class T>
constexpr bool is_actor_ref<actor_ref<T>> = true;

template <class T>
struct codec<actor_ref<T>> {
  static std::string describe() { return codec<actor_address>::describe(); }
  static void write(writer& out, const actor_ref<T>& actor) {
    codec<actor_address>::write(out, access::state_of(actor));
  }
  static actor_ref<T> read(reader& in) {
    return access::make<actor_ref<T>>(codec<actor_address>::read(in));
  }
};

template <class T>
result<actor_ref<T>> as_ref(result<actor_address> address) {
  if (!address) return std::move(address.error());
  return access::make<actor_ref<T>>(*address);
}

}  // namespace detail
}  // namespace bulkhead

template <class T>
struct std::hash<bulkhead::actor_ref<T>> {
  std::size_t operator()(const bulkhead::actor_ref<T>& actor) const noexcept {
    return std::hash<bulkhead::actor_id>{}(actor.id());
  }
};
