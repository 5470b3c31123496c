#pragma once

#include <concepts>
#include <cstddef>
#include <tuple>
#include <type_traits>
#include <utility>

#include <boost/pfr/core.hpp>

// Takes structs apart with Boost.PFR, but counts their fields itself. PFR's own count stops the
// compiler at a struct that it cannot handle, takes time in proportion to the struct's size, and in
// Boost 1.81 crashes GCC 12 on a field such as std::array<std::string, 2>.
namespace bulkhead::detail {

template <class Part, class T>
concept base_or_union = std::is_union_v<Part> || std::is_base_of_v<Part, T>;

template <class T, std::size_t Position>
struct any_field_of {
  template <class Field>
    requires(!base_or_union<Field, T>)
  operator Field() const&;
  /// Deleted rather than left out, or their first members would take the value.
  template <class Part>
    requires(base_or_union<Part, T> && !std::same_as<Part, T>)
  operator Part() const& = delete;
};

inline constexpr std::size_t most_fields = 100;

/// A position for each field, up to the first that is not plain.
template <class T, std::size_t... I>
constexpr auto count_fields() {
  constexpr auto next = sizeof...(I);
  if constexpr (next < most_fields &&
                requires { T{any_field_of<T, I>{}..., any_field_of<T, next>{}}; }) {
    return count_fields<T, I..., next>();
  } else {
    return std::index_sequence<I...>{};
  }
}

template <class T>
using field_positions = decltype(count_fields<std::remove_const_t<T>>());

/// A tuple of references to the fields of a plain aggregate.
template <class T>
auto tie_fields(T& value) {
#if defined(BOOST_PFR_USE_CPP26) && BOOST_PFR_USE_CPP26
  return boost::pfr::structure_tie(value);  // Here PFR needs no count.
#else
  namespace pfr = boost::pfr::detail;
  constexpr field_positions<T> positions;
  return pfr::make_stdtiedtuple_from_tietuple(
      pfr::tie_as_tuple(value, pfr::size_t_<positions.size()>{}), positions);
#endif
}

template <class T, std::size_t... I>
constexpr bool has_plain_fields(std::index_sequence<I...>) {
  constexpr bool has_more = requires { T{any_field_of<T, I>{}..., {}}; };
#ifdef __cpp_aggregate_paren_init
  // Braces take each element of a C array for a field, and parentheses do not.
  constexpr bool has_array = !requires { T(any_field_of<T, I>{}...); };
#else
  constexpr bool has_array = false;
#endif
  if constexpr (has_more || has_array || sizeof...(I) == 0) {
    return !has_more && !has_array && std::is_empty_v<T>;
  } else {
    // Bit-fields take less room than their types.
    using fields = decltype(detail::tie_fields(std::declval<const T&>()));
    return (sizeof(std::tuple_element_t<I, fields>) + ...) <= sizeof(T);
  }
}

/// Public fields only, and no base class, reference, C array, union or bit-field.
template <class T>
concept plain_aggregate = std::is_class_v<T> && std::is_aggregate_v<T> && requires { T{}; } &&
                          has_plain_fields<T>(field_positions<T>{});

}  // namespace bulkhead::detail
