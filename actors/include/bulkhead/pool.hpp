#pragma once

#include <memory>
#include <type_traits>
#include <utility>

#include <bulkhead/lease.hpp>
#include <bulkhead/pool_options.hpp>
#include <bulkhead/pool_snapshot.hpp>
#include <bulkhead/runtime.hpp>

namespace bulkhead {

namespace detail {

class pool_state;

/// A behaviour and what to construct it from.
struct recipe {
  std::shared_ptr<entry> behaviour;
  /// Encodes the constructor's argument.
  std::function<result<payload>(const message_limits&)> argument;
};

/// `argument` is kept by value, or by reference if it is wrapped in `std::cref`.
template <class A>
auto argument_encoder(auto argument) {
  return [kept = std::make_shared<decltype(argument)>(std::move(argument))](
             const message_limits& limits) { return encode_argument<A>(*kept, limits); };
}

template <class A = std::monostate, class Kept = A>
recipe recipe_for(const auto& behaviour, Kept argument = {}) {
  return {entry_of(behaviour), argument_encoder<A>(std::move(argument))};
}

/// For a number of another type than `A`, which is `invalid_request` if it does not fit.
template <class A>
auto number_encoder(auto number) {
  return [number](const message_limits& limits) -> result<payload> {
    if (auto mistake = check_fit<A>(number)) return std::move(*mistake);
    return encode_argument(static_cast<A>(number), limits);
  };
}

template <class T, class A>
recipe recipe_from_number(const behaviour<T(A)>& which, auto number) {
  return {entry_of(which), number_encoder<given_for<A>>(number)};
}

}  // namespace detail

/// Keeps the workers of behaviours warm between leases. Any number of threads may use one at once.
class pool {
 public:
  /// Starts no worker yet. Wrong options do not throw: `acquire` reports them.
  explicit pool(runtime& rt, const pool_options& options = {});
  pool(pool&& other) noexcept;
  pool& operator=(pool&& other) noexcept;
  /// Asks every worker to shut down, leased ones too, kills those that take longer than their
  /// `shutdown_timeout`, and waits until all are gone.
  ~pool();

  /// Leases an idle worker that was started with this argument and these options, in the present
  /// environment and directory; or starts one and waits for its constructor. Several arguments go
  /// in braces or in a tuple.
  template <class T, class... As>
    requires(sizeof...(As) > 0)
  result<lease<T>> acquire(const behaviour<T(As...)>& which,
                           const detail::given_for<As...>& argument,
                           const worker_options& options = {}) {
    return typed<T>(
        take(detail::recipe_for<detail::given_for<As...>>(which, std::cref(argument)), options));
  }

  /// The same for a number of another type, which is `invalid_request` if it does not fit.
  template <class T, class A, detail::other_number<detail::given_for<A>> Number>
  result<lease<T>> acquire(const behaviour<T(A)>& which, Number argument,
                           const worker_options& options = {}) {
    return typed<T>(take(detail::recipe_from_number(which, argument), options));
  }

  template <class T>
  result<lease<T>> acquire(const behaviour<T()>& which, const worker_options& options = {}) {
    return typed<T>(take(detail::recipe_for(which), options));
  }

  pool_snapshot snapshot() const;

 private:
  template <class T>
  static result<lease<T>> typed(result<detail::lease_base> taken) {
    if (!taken) return std::move(taken.error());
    return detail::access::make<lease<T>>(std::move(*taken));
  }

  result<detail::lease_base> take(const detail::recipe& wanted, const worker_options& options);

  friend struct detail::access;
  std::shared_ptr<detail::pool_state> state_;
};

}  // namespace bulkhead
