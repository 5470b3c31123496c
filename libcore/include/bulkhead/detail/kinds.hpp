#pragma once

#include <optional>
#include <span>
#include <string_view>
#include <tuple>
#include <utility>
#include <variant>

// Tells the standard library's templates apart.
namespace bulkhead::detail {

template <class T>
constexpr bool is_optional = false;
template <class T>
constexpr bool is_optional<std::optional<T>> = true;

template <class T>
constexpr bool is_variant = false;
template <class... Ts>
constexpr bool is_variant<std::variant<Ts...>> = true;

template <class T>
constexpr bool is_tuple = false;
template <class... Ts>
constexpr bool is_tuple<std::tuple<Ts...>> = true;
template <class First, class Second>
constexpr bool is_tuple<std::pair<First, Second>> = true;

template <class T>
constexpr bool is_view = false;
template <class T, std::size_t Extent>
constexpr bool is_view<std::span<T, Extent>> = true;
template <class Char, class Traits>
constexpr bool is_view<std::basic_string_view<Char, Traits>> = true;

/// For a `static_assert` that is to fail only where its template is used.
template <class...>
constexpr bool refused = false;

}  // namespace bulkhead::detail
