#pragma once

#include <functional>
#include <memory>
#include <span>
#include <string>
#include <type_traits>
#include <utility>

#include <bulkhead/behaviour.hpp>
#include <bulkhead/detail/lease_base.hpp>

namespace bulkhead {

/// The sole use of one warm worker, until it is destroyed or released. Move-only, and for one call
/// at a time.
///
/// A crash, a hit cap, a timeout, a cancellation in flight or a cycling policy ends the worker:
/// that call reports the cause and later ones `lease_invalid`. A `task_error` does not.
template <class T>
class lease : public detail::lease_base {
 public:
  /// Calls a method and waits for its result. Several arguments go in braces or in a tuple.
  template <class R, class A, class Row>
  result<R> call(const method<T, R, A, Row>& which, const std::type_identity_t<A>& argument,
                 const call_options& options = {}) {
    detail::check_does_not_stream<Row>();
    return call_once<R>(which, argument, options, {});
  }

  /// The same for a number of another type, which is `invalid_request` if it does not fit.
  template <class R, class A, detail::other_number<A> Number, class Row>
  result<R> call(const method<T, R, A, Row>& which, Number argument,
                 const call_options& options = {}) {
    if (auto mistake = detail::check_fit<A>(argument)) return std::move(*mistake);
    return call(which, static_cast<A>(argument), options);
  }

  template <class R, class Row>
  result<R> call(const method<T, R, void, Row>& which, const call_options& options = {}) {
    detail::check_does_not_stream<Row>();
    return call_once<R>(which, std::monostate{}, options, {});
  }

  /// Calls a method for each argument in order, without a round trip each. Returns all the results
  /// or the first failure, after which no further item runs. With a stop token the items go one at
  /// a time, and the token is checked between them.
  template <class R, class A, detail::range_of<A> Items = std::initializer_list<A>, class Row>
  detail::all_of<R> call_each(const method<T, R, A, Row>& which, Items&& arguments,
                              const call_options& options = {}) {
    detail::check_does_not_stream<Row>();
    detail::range_source<A, Items&> source{arguments};
    detail::all_sink<R> sink;
    auto ended = perform({*detail::entry_of(which), options, source, sink, {}, true});
    return sink.finish(std::move(ended));
  }

  /// Calls a streaming method. `sink(row)` gets the rows in order, on this thread, and a slow one
  /// holds the worker back. Rows are tentative until the call succeeds. If the sink throws, the
  /// worker is ended and the exception passes on.
  template <class R, class A, class Row, class Sink>
  result<R> stream(const method<T, R, A, Row>& which, const std::type_identity_t<A>& argument,
                   const call_options& options, Sink&& sink) {
    return call_once<R>(which, argument, options, detail::rows_to<Row>(std::ref(sink)));
  }

  template <class R, class A, detail::other_number<A> Number, class Row, class Sink>
  result<R> stream(const method<T, R, A, Row>& which, Number argument, const call_options& options,
                   Sink&& sink) {
    if (auto mistake = detail::check_fit<A>(argument)) return std::move(*mistake);
    return stream(which, static_cast<A>(argument), options, std::forward<Sink>(sink));
  }

  template <class R, class Row, class Sink>
  result<R> stream(const method<T, R, void, Row>& which, const call_options& options, Sink&& sink) {
    return call_once<R>(which, std::monostate{}, options, detail::rows_to<Row>(std::ref(sink)));
  }

 private:
  friend struct detail::access;
  explicit lease(lease_base&& base) : lease_base{std::move(base)} {}

  template <class R, class A>
  result<R> call_once(const auto& which, const A& argument, const call_options& options,
                      const detail::row_sink& rows) {
    detail::one_source<A> source{argument};
    detail::one_sink<R> sink;
    auto ended = perform({*detail::entry_of(which), options, source, sink, rows, false});
    return sink.finish(std::move(ended));
  }
};

}  // namespace bulkhead
