#pragma once

#include <concepts>
#include <optional>
#include <stdexcept>
#include <type_traits>
#include <utility>
#include <variant>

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

 private:
  std::optional<failure> error_;
};

}  // namespace bulkhead
