#pragma once

#include <chrono>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <utility>

#include <bulkhead/actor_ref.hpp>
#include <bulkhead/detail/port.hpp>
#include <bulkhead/detail/run_io.hpp>
#include <bulkhead/detail/state.hpp>
#include <bulkhead/run_options.hpp>

namespace bulkhead {

template <class Signature>
class task;
template <class Signature>
class behaviour;

/// A worker's view of the call that it serves. Valid until the task or method returns, and usable
/// from the threads that it starts.
class context {
 public:
  explicit context(detail::port& port) : port_{port} {}
  context(const context&) = delete;
  context& operator=(const context&) = delete;

  /// A nested `runtime::map`. Its workers take slots of their own and get this worker's full cap
  /// and its deadline, which `options` can only lower. They end when this worker does.
  ///
  /// A worker has one nested run at a time, and other threads wait their turn. So a sink of this
  /// run that starts another gets `invalid_request`, and must not wait for a thread that starts
  /// one.
  template <class R, class... As,
            detail::range_of<detail::given_for<As...>> Items =
                std::initializer_list<detail::given_for<As...>>>
  detail::all_of<R> map(const task<R(As...)>& work, Items&& items,
                        const run_options& options = {}) {
    detail::range_source<detail::given_for<As...>, Items&> source{items};
    detail::all_sink<R> sink;
    auto ended = port_.map(detail::entry_of(work), options, source, sink);
    return sink.finish(std::move(ended));
  }

  /// A nested `runtime::run`, on the same terms.
  template <class R, class... As>
    requires(sizeof...(As) > 0)
  result<R> run(const task<R(As...)>& work, const detail::given_for<As...>& item,
                const run_options& options = {}) {
    return run_one<R>(work, item, options);
  }

  template <class R, class A, detail::other_number<detail::given_for<A>> Number>
  result<R> run(const task<R(A)>& work, Number item, const run_options& options = {}) {
    if (auto mistake = detail::check_fit<detail::given_for<A>>(item)) return std::move(*mistake);
    return run_one<R>(work, static_cast<detail::given_for<A>>(item), options);
  }

  template <class R>
  result<R> run(const task<R()>& work, const run_options& options = {}) {
    return run_one<R>(work, std::monostate{}, options);
  }

  /// Starts an actor on this machine, and waits for its constructor. The actor ends with this task
  /// or worker, and gets its cap and confinement, which `options` can only tighten.
  template <class T, class... As>
    requires(sizeof...(As) > 0)
  result<actor_ref<T>> spawn(const behaviour<T(As...)>& which,
                             const detail::passed_as<detail::given_for<As...>>& argument,
                             const worker_options& options = {}) {
    detail::argument_source source{argument};
    return detail::as_ref<T>(port_.actors().spawn(*detail::entry_of(which), source, options));
  }

  template <class T>
  result<actor_ref<T>> spawn(const behaviour<T()>& which, const worker_options& options = {}) {
    const std::monostate nothing;
    detail::argument_source source{nothing};
    return detail::as_ref<T>(port_.actors().spawn(*detail::entry_of(which), source, options));
  }

  /// This actor. It is null in a task, on a lease, or if `T` is not the actor's class.
  template <class T>
  actor_ref<T> self() const {
    const auto& actors = port_.actors();
    if (actors.type() != typeid(T)) return {};
    return detail::access::make<actor_ref<T>>(actors.address());
  }

  /// Ends this actor in good order after the current message. Its destructor runs.
  detail::ignorable_result quit() { return port_.actors().quit(); }

  /// Has this actor serve `on_down`, a declared method that takes a `down`, each time that `other`
  /// ends. If `other` has ended already, the `down` is queued at once.
  template <class Other, class Method>
  detail::ignorable_result monitor(const actor_ref<Other>& other, const Method& on_down) {
    using traits = detail::method_traits<Method>;
    if constexpr (std::same_as<typename traits::argument, down>) {
      auto& actors = port_.actors();
      return actors.monitor(detail::access::state_of(other),
                            detail::find_method<typename traits::owner>(on_down, actors.address()));
    } else {
      static_assert(detail::refused<Method>,
                    "a monitor needs a method whose one value is a bulkhead::down");
      return {};
    }
  }

  /// If this actor or `other` ends with a verdict, the other one is killed, with `actor_down`.
  /// The end of a confined actor kills `other` only if `other` is its child.
  template <class Other>
  detail::ignorable_result link(const actor_ref<Other>& other) {
    return port_.actors().link(detail::access::state_of(other));
  }

  /// As `runtime::find`. A confined worker cannot look names up.
  template <class T>
  result<actor_ref<T>> find(std::string_view name) {
    return detail::as_ref<T>(port_.actors().find(name, typeid(T)));
  }

  /// Saves a copy of `state` for this actor's key, its name, or its path below a supervisor. The
  /// copy is committed when the method returns, or before the actor's next message or reply if that
  /// comes sooner. If the commit fails, the actor ends, and the earlier state stays.
  template <class State>
  result<void> save(const State& state) {
    return detail::save_state(port_, state);
  }

  /// Sets `state` to what was last saved. False, and `state` is left alone, if nothing was saved.
  /// State of another type gives `version_mismatch`. After that, `save` is refused until a
  /// `restore` succeeds or the state is erased.
  template <class State>
  result<bool> restore(State& state) {
    return detail::restore_state(port_, state);
  }

  /// Removes the saved state. That is committed as a `save` is.
  result<void> erase_state() { return port_.actors().save({}); }

  /// When this item will be ended, by the deadline or by its timeout; else `no_deadline`.
  std::chrono::steady_clock::time_point deadline() const { return port_.deadline(); }

  /// Whether the call was cancelled or is out of time. In-process code polls this to stop early.
  bool stop_requested() const { return port_.stop_requested(); }

  /// The caller's `trace`.
  const nlohmann::json& trace() const { return port_.trace(); }

  /// Reports to the caller's `on_progress`, if it has one.
  void progress(std::string phase, std::uint64_t current, std::optional<std::uint64_t> total = {}) {
    port_.report(bulkhead::progress{.phase = std::move(phase), .current = current, .total = total});
  }

  /// Reports to the caller's `on_diagnostic`, if it has one.
  void diagnostic(bulkhead::diagnostic event) { port_.report(std::move(event)); }

  void diagnostic(severity level, std::string message) {
    diagnostic({.severity = level, .message = std::move(message)});
  }

 private:
  template <class R, class A>
  result<R> run_one(const auto& work, const A& item, const run_options& options) {
    detail::one_source<A> source{item};
    detail::one_sink<R> sink;
    auto ended = port_.map(detail::entry_of(work), options, source, sink);
    return sink.finish(std::move(ended));
  }

  detail::port& port_;
};

}  // namespace bulkhead
