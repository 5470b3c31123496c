#pragma once

#include <concepts>
#include <cstddef>
#include <type_traits>
#include <utility>

#include <boost/pfr/core.hpp>

// Which structs Boost.PFR can take apart. It cannot be asked: it stops the compiler at the others.
namespace bulkhead::detail {

/// Initializes what PFR cannot even count past, if a struct begins with it.
template <class T>
struct base_or_union_of {
  template <class Part>
    requires(std::is_union_v<Part> || (std::is_base_of_v<Part, T> && !std::same_as<Part, T>))
  operator Part() const&;
};

template <class T, std::size_t Position>
struct any_field_of {
  template <class Field>
    requires(!std::is_union_v<Field> && !std::same_as<Field, T>)
  operator Field() const&;
};

template <class T, std::size_t... I>
constexpr bool has_plain_fields(std::index_sequence<I...>) {
#ifdef __cpp_aggregate_paren_init
  // Each element of a C array was counted as a field, which parentheses do not go along with.
  constexpr bool counted_right = requires { T(any_field_of<T, I>{}...); };
#else
  constexpr bool counted_right = true;
#endif
  // With GCC, the count stops at an anonymous union.
  constexpr bool has_more = requires { T{any_field_of<T, I>{}..., {}}; };
  if constexpr (counted_right && !has_more) {
    // Bit-fields take less room than their types.
    return (sizeof(boost::pfr::get<I>(std::declval<const T&>())) + ... + 0) <= sizeof(T);
  } else {
    return false;
  }
}

inline constexpr std::size_t most_fields = 100;
/// Counting the fields takes the compiler time and memory in proportion to the struct's size.
inline constexpr std::size_t largest_struct = std::size_t{64} << 10U;

/// Public fields only, and no base class, reference, C array, union or bit-field.
template <class T>
concept plain_aggregate =
    std::is_class_v<T> && std::is_aggregate_v<T> && (sizeof(T) <= largest_struct) &&
    requires { T{}; } && !requires { T{base_or_union_of<T>{}}; } &&
    (boost::pfr::tuple_size_v<T> <= most_fields) &&
    has_plain_fields<T>(std::make_index_sequence<boost::pfr::tuple_size_v<T>>{});

}  // namespace bulkhead::detail
