#pragma once

#include <iterator>
#include <optional>
#include <ostream>
#include <string>
#include <string_view>
#include <tuple>
#include <type_traits>
#include <variant>

#include <nlohmann/json.hpp>

#include <bulkhead/detail/aggregate.hpp>
#include <bulkhead/detail/kinds.hpp>

// Values for people. Test frameworks print whatever a check mentions, so every type has to compile.
namespace bulkhead::detail {

template <class T>
void print(std::ostream& stream, const T& value, std::string_view otherwise);

template <class T>
void print_part(std::ostream& stream, const T& part, std::size_t position) {
  if (position > 0) stream << ", ";
  if constexpr (std::same_as<T, std::string>) {
    stream << '"' << part << '"';
  } else if constexpr (std::same_as<T, signed char> || std::same_as<T, unsigned char>) {
    stream << int{part};
  } else {
    detail::print(stream, part, "?");
  }
}

template <class Tuple>
void print_parts(std::ostream& stream, const Tuple& parts) {
  [[maybe_unused]] std::size_t position = 0;
  stream << '(';
  std::apply([&](const auto&... part) { (detail::print_part(stream, part, position++), ...); },
             parts);
  stream << ')';
}

template <class T>
void print(std::ostream& stream, [[maybe_unused]] const T& value,
           [[maybe_unused]] std::string_view otherwise) {
  if constexpr (std::same_as<T, nlohmann::json>) {
    stream << value.dump(-1, ' ', false, nlohmann::json::error_handler_t::replace);
  } else if constexpr (requires { stream << value; }) {
    stream << value;
  } else if constexpr (std::is_enum_v<T>) {
    stream << +static_cast<std::underlying_type_t<T>>(value);
  } else if constexpr (is_optional<T>) {
    if (value) return detail::print(stream, *value, otherwise);
    stream << "nullopt";
  } else if constexpr (is_variant<T>) {
    std::visit([&](const auto& held) { detail::print(stream, held, otherwise); }, value);
  } else if constexpr (is_tuple<T>) {
    detail::print_parts(stream, value);
  } else if constexpr (requires { std::ranges::begin(value) != std::ranges::end(value); }) {
    std::size_t position = 0;
    stream << '[';
    for (const auto& element : value) detail::print_part(stream, element, position++);
    stream << ']';
  } else if constexpr (std::is_constructible_v<nlohmann::json, const T&>) {
    detail::print(stream, nlohmann::json(value), otherwise);
  } else if constexpr (requires { value.time_since_epoch(); }) {
    detail::print(stream, value.time_since_epoch(), otherwise);
  } else if constexpr (plain_aggregate<T>) {
    detail::print_parts(stream, detail::tie_fields(value));
  } else {
    stream << otherwise;
  }
}

}  // namespace bulkhead::detail
