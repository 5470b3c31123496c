#pragma once

#include <concepts>
#include <tuple>
#include <type_traits>
#include <utility>

#include <bulkhead/detail/narrowing.hpp>
#include <bulkhead/result.hpp>

// A call carries one item. These make one of any number of arguments.
namespace bulkhead::detail {

/// What `{1, 2}`, a tuple or a pair becomes for a function that does not take exactly one value.
/// A `std::tuple` in its place would silently cut a number down to its parameter's type.
template <class... As>
class arguments {
 public:
  using tuple = std::tuple<As...>;

  /// For arguments that are in braces themselves.
  arguments(As... values) : values_{tuple{std::move(values)...}} {}

  template <class... Given>
    requires(sizeof...(Given) == sizeof...(As)) && (std::convertible_to<Given, As> && ...)
  arguments(Given&&... given)
      : values_{checked(std::forward_as_tuple(std::forward<Given>(given)...))} {}

  template <class Tuple>
    requires is_tuple<std::remove_cvref_t<Tuple>> && std::convertible_to<Tuple, tuple>
  arguments(Tuple&& given) : values_{checked(std::forward<Tuple>(given))} {}

  const result<tuple>& values() const { return values_; }

 private:
  template <class Tuple>
  static result<tuple> checked(Tuple&& given) {
    if (auto mistake = check_fit<tuple>(given)) return std::move(*mistake);
    return tuple(std::forward<Tuple>(given));
  }

  result<tuple> values_;
};

template <class T>
constexpr bool is_arguments = false;
template <class... As>
constexpr bool is_arguments<arguments<As...>> = true;

template <class... As>
struct item_types {
  using given = arguments<As...>;
  using sent = std::tuple<As...>;
};
template <class A>
struct item_types<A> {
  using given = A;
  using sent = A;
};

/// What a caller gives for these parameters, and what crosses.
template <class... Parameters>
using given_for = typename item_types<std::remove_cvref_t<Parameters>...>::given;
template <class... Parameters>
using sent_for = typename item_types<std::remove_cvref_t<Parameters>...>::sent;

}  // namespace bulkhead::detail
