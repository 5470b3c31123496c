#pragma once

#include <cmath>
#include <concepts>
#include <limits>
#include <optional>
#include <string>
#include <tuple>
#include <type_traits>
#include <utility>

#include <bulkhead/detail/kinds.hpp>
#include <bulkhead/failure.hpp>

// C++ converts between numbers without a word, and does so here inside a header whose warnings the
// user never sees. These find the conversions that would change a value.
namespace bulkhead::detail {

template <class Number, class A>
concept other_number =
    std::is_arithmetic_v<Number> && std::is_arithmetic_v<A> && !std::same_as<Number, A>;

failure does_not_fit(long double value);

/// Rounding to a floating-point type is no change, and neither is reading a number as a truth value
/// or a `char` as a byte.
template <class To, class From>
bool fits_in(From value) {
  using limits = std::numeric_limits<To>;
  constexpr bool is_text =
      sizeof(To) == sizeof(From) && (std::same_as<To, char> || std::same_as<From, char>);
  if constexpr (std::same_as<To, bool> || is_text) {
    return true;
  } else if constexpr (std::floating_point<To>) {
    const auto size = std::fabs(static_cast<long double>(value));
    return size <= limits::max() || !std::isfinite(size);
  } else if constexpr (std::floating_point<From>) {
    return value == std::trunc(value) && value >= static_cast<From>(limits::min()) &&
           value < std::ldexp(From{1}, limits::digits);
  } else {
    const auto narrowed = static_cast<To>(value);
    return static_cast<From>(narrowed) == value && (narrowed < To{}) == (value < From{});
  }
}

/// Why `value` must not be converted to an `A`, if it must not.
template <class A, class From>
std::optional<failure> check_fit([[maybe_unused]] const From& value) {
  if constexpr (std::same_as<A, From>) {
    return std::nullopt;
  } else if constexpr (other_number<From, A>) {
    if (!fits_in<A>(value)) return does_not_fit(static_cast<long double>(value));
  } else if constexpr (std::is_enum_v<From> && std::is_arithmetic_v<A>) {
    return check_fit<A>(static_cast<std::underlying_type_t<From>>(value));
  } else if constexpr (is_optional<A> && is_optional<From>) {
    if (value) return check_fit<typename A::value_type>(*value);
  } else if constexpr (is_optional<A>) {
    return check_fit<typename A::value_type>(value);
  } else if constexpr (is_tuple<A> && is_tuple<From>) {
    if constexpr (std::tuple_size_v<A> == std::tuple_size_v<From>) {
      return [&]<std::size_t... I>(std::index_sequence<I...>) {
        std::optional<failure> first;
        static_cast<void>(
            ((first = check_fit<std::tuple_element_t<I, A>>(std::get<I>(value))) || ...));
        return first;
      }(std::make_index_sequence<std::tuple_size_v<A>>{});
    }
  }
  return std::nullopt;
}

}  // namespace bulkhead::detail
