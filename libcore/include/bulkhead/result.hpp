#pragma once

#include <concepts>
#include <functional>
#include <optional>
#include <ostream>
#include <stdexcept>
#include <type_traits>
#include <utility>
#include <variant>

#include <bulkhead/detail/print.hpp>
#include <bulkhead/failure.hpp>

namespace bulkhead {

/// Thrown by `result::value()` when there is none.
class bad_result_access : public std::runtime_error {
 public:
  explicit bad_result_access(failure error);
  const failure& error() const noexcept { return error_; }

 private:
  failure error_;
};

template <class T>
class result;

namespace detail {

template <class T>
void takes_result(const result<T>&);

/// A `result` or an `outcome`.
template <class T>
concept any_result = requires(const T& value) { detail::takes_result(value); };

template <class From, class F>
decltype(auto) call_with_value(From&& from, F&& function) {
  if constexpr (std::is_void_v<typename std::remove_cvref_t<From>::value_type>) {
    return std::invoke(std::forward<F>(function));
  } else if constexpr (std::is_invocable_v<F, decltype(std::move(*from))> &&
                       !std::is_reference_v<From>) {
    return std::invoke(std::forward<F>(function), std::move(*from));
  } else {
    return std::invoke(std::forward<F>(function), *from);
  }
}

template <class From, class F>
using value_from =
    std::remove_cvref_t<decltype(detail::call_with_value(std::declval<From>(), std::declval<F>()))>;

template <class From, class F, class To = value_from<From, F>>
To result_and_then(From&& from, F&& function) {
  static_assert(any_result<To>, "and_then needs a function that returns a result: use transform");
  if (from) return detail::call_with_value(std::forward<From>(from), std::forward<F>(function));
  return result<typename To::value_type>{std::forward<From>(from).error()};
}

template <class From, class F, class To = value_from<From, F>>
result<To> result_transform(From&& from, F&& function) {
  if (!from) return std::forward<From>(from).error();
  if constexpr (std::is_void_v<To>) {
    detail::call_with_value(std::forward<From>(from), std::forward<F>(function));
    return {};
  } else {
    return detail::call_with_value(std::forward<From>(from), std::forward<F>(function));
  }
}

bool same_failure(const failure& left, const failure& right);

/// As `==`, but numbers of different signedness compare by value, and without a warning.
template <class T, class U>
bool same_value(const T& left, const U& right) {
  if constexpr (std::integral<T> && std::integral<U>) {
    using common = std::common_type_t<T, U>;
    return (left < T{}) == (right < U{}) && static_cast<common>(left) == static_cast<common>(right);
  } else {
    return left == right;
  }
}

template <class T, class U>
concept comparable = requires(const T& left, const U& right) { left == right; };

}  // namespace detail

/// A value or a failure, used like `std::expected<T, failure>`.
template <class T>
class [[nodiscard]] result {
 public:
  using value_type = T;
  using error_type = failure;

  result()
    requires std::default_initializable<T>
  = default;

  template <class U = T>
    requires(!std::same_as<std::remove_cvref_t<U>, failure> &&
             !std::derived_from<std::remove_cvref_t<U>, result> && std::convertible_to<U, T>)
  result(U&& value) : state_{std::in_place_index<0>, std::forward<U>(value)} {}

  result(failure error) : state_{std::in_place_index<1>, std::move(error)} {}

  bool has_value() const noexcept { return state_.index() == 0; }
  explicit operator bool() const noexcept { return has_value(); }

  /// The value. Throws `bad_result_access` if there is none, as do `*` and `->`.
  T& value() & { return checked(*this); }
  const T& value() const& { return checked(*this); }
  T value() && { return std::move(checked(*this)); }

  T& operator*() & { return value(); }
  const T& operator*() const& { return value(); }
  T operator*() && { return std::move(value()); }
  T* operator->() { return &value(); }
  const T* operator->() const { return &value(); }

  template <class U = T>
  T value_or(U&& fallback) const {
    return has_value() ? value() : static_cast<T>(std::forward<U>(fallback));
  }

  /// The failure. Requires `!has_value()`.
  failure& error() & { return std::get<1>(state_); }
  const failure& error() const& { return std::get<1>(state_); }
  failure error() && { return std::get<1>(std::move(state_)); }

  /// A result of `function(value)`, or else of this failure.
  auto transform(auto&& function) & { return detail::result_transform(*this, function); }
  auto transform(auto&& function) const& { return detail::result_transform(*this, function); }
  auto transform(auto&& function) && {
    return detail::result_transform(std::move(*this), function);
  }

  /// The same for a function that returns a result itself.
  auto and_then(auto&& function) & { return detail::result_and_then(*this, function); }
  auto and_then(auto&& function) const& { return detail::result_and_then(*this, function); }
  auto and_then(auto&& function) && { return detail::result_and_then(std::move(*this), function); }

 private:
  static auto& checked(auto& self) {
    if (!self.has_value()) throw bad_result_access{self.error()};
    return *std::get_if<0>(&self.state_);
  }

  std::variant<T, failure> state_;
};

/// Success or a failure.
template <>
class [[nodiscard]] result<void> {
 public:
  using value_type = void;
  using error_type = failure;

  result() = default;
  result(failure error) : error_{std::move(error)} {}

  bool has_value() const noexcept { return !error_; }
  explicit operator bool() const noexcept { return has_value(); }

  /// Throws `bad_result_access` on a failure.
  void value() const {
    if (error_) throw bad_result_access{*error_};
  }
  void operator*() const { value(); }

  /// The failure. Requires `!has_value()`.
  failure& error() & { return error_.value(); }
  const failure& error() const& { return error_.value(); }
  failure error() && { return std::move(error_).value(); }

  auto transform(auto&& function) const { return detail::result_transform(*this, function); }
  auto and_then(auto&& function) const { return detail::result_and_then(*this, function); }

 private:
  std::optional<failure> error_;
};

/// Equal values, or failures that say the same. An outcome's usage does not count.
template <class T, class U>
  requires(std::is_void_v<T> && std::is_void_v<U>) || detail::comparable<T, U>
bool operator==(const result<T>& left, const result<U>& right) {
  if (!left || !right) return !left && !right && detail::same_failure(left.error(), right.error());
  if constexpr (std::is_void_v<T>) {
    return true;
  } else {
    return detail::same_value(*left, *right);
  }
}

/// Whether it has this value. A failure equals none.
template <class T, class U>
  requires(!detail::any_result<U> && !std::same_as<U, failure> && !std::same_as<U, failure_kind> &&
           !detail::is_optional<U> && detail::comparable<T, U>)
bool operator==(const result<T>& left, const U& value) {
  return left && detail::same_value(*left, value);
}

/// Outranks `std::optional`'s own comparison with anything.
template <class T, class U>
  requires(!detail::any_result<U> && detail::comparable<T, std::optional<U>>)
bool operator==(const result<T>& left, const std::optional<U>& value) {
  return left && *left == value;
}

template <class T, std::same_as<failure> Failure>
bool operator==(const result<T>& left, const Failure& error) {
  return !left && detail::same_failure(left.error(), error);
}

/// Whether it has failed in this way.
template <class T, std::same_as<failure_kind> Kind>
bool operator==(const result<T>& left, const Kind& kind) {
  if constexpr (std::same_as<T, failure_kind>) {
    return left && *left == kind;
  } else {
    return !left && left.error().kind == kind;
  }
}

/// Prints the value or the failure; "ok" for a value that has no printed form. The stream's type is
/// left open so that a program's own operator for results takes precedence.
template <class Traits, class T>
std::basic_ostream<char, Traits>& operator<<(std::basic_ostream<char, Traits>& stream,
                                             const result<T>& settled) {
  if (!settled) return stream << settled.error();
  if constexpr (std::is_void_v<T>) {
    stream << "ok";
  } else {
    detail::print(stream, *settled, "ok");
  }
  return stream;
}

}  // namespace bulkhead
