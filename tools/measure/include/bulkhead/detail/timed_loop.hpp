#pragma once

#include <bit>
#include <chrono>
#include <cstdint>
#include <functional>
#include <iterator>
#include <memory>
#include <optional>
#include <tuple>
#include <type_traits>
#include <utility>

#include <nlohmann/json.hpp>

// The part of a benchmark that must be compiled together with the user's function.
namespace bulkhead::detail {

struct timed_batch {
  std::chrono::nanoseconds elapsed{};
  /// Of a batch of one call, if its value can be hashed.
  std::optional<std::uint64_t> hash{};
};

/// Times this many calls.
using timed_loop = std::function<timed_batch(std::uint64_t repeats)>;

/// Makes the compiler assume that `value` is read here, and that any memory may have changed.
template <class T>
[[gnu::always_inline]] inline void keep(const T& value) {
  if constexpr (std::is_scalar_v<T> && sizeof(T) <= sizeof(void*)) {
    asm volatile("" : : "r,m"(value) : "memory");
  } else {
    asm volatile("" : : "r"(std::addressof(value)) : "memory");
  }
}

/// The same in every process and build. An integer is its own hash.
template <class T>
std::optional<std::uint64_t> hash_of(const T& value) {
  std::optional<std::uint64_t> hash = 0xcbf29ce484222325;
  [[maybe_unused]] const auto mix = [&](const auto& part) {
    const auto next = hash_of(part);
    hash =
        hash && next ? std::optional{std::rotl((*hash ^ *next) * 0x100000001b3, 23)} : std::nullopt;
  };
  if constexpr (std::is_integral_v<T> || std::is_enum_v<T>) {
    hash = static_cast<std::uint64_t>(value);
  } else if constexpr (std::is_floating_point_v<T>) {
    hash = std::bit_cast<std::uint64_t>(static_cast<double>(value) + 0.0);
  } else if constexpr (std::is_pointer_v<T>) {
    hash.reset();
  } else if constexpr (requires { value.native(); }) {
    mix(value.native());
  } else if constexpr (requires { value.dump(); }) {
    mix(value.dump(-1, ' ', false, T::error_handler_t::replace));
  } else if constexpr (requires { std::ranges::begin(value); }) {
    for (const auto& element : value) mix(element);
  } else if constexpr (requires { std::tuple_size<T>::value; }) {
    std::apply([&](const auto&... part) { (mix(part), ...); }, value);
  } else if constexpr (requires { value.has_value() ? void(*value) : void(); }) {
    if (value.has_value()) mix(*value);
  } else if constexpr (std::is_constructible_v<nlohmann::json, const T&>) {
    mix(nlohmann::json(value));
  } else {
    hash.reset();
  }
  return hash;
}

template <class F>
timed_batch time_calls(F& function, std::uint64_t repeats) {
  using clock = std::chrono::steady_clock;
  keep(std::addressof(function));
  const auto start = clock::now();
  if constexpr (std::is_void_v<decltype(function())>) {
    for (; repeats > 0; --repeats) {
      function();
      keep(0);
    }
  } else if (repeats == 1) {
    const auto& value = function();
    keep(value);
    const auto elapsed = clock::now() - start;
    return {elapsed, hash_of(value)};
  } else {
    for (; repeats > 0; --repeats) keep(function());
  }
  return {clock::now() - start};
}

template <class F>
timed_loop loop_of(F function) {
  static_assert(std::is_invocable_v<F&>,
                "a benchmark's outer function builds the input and returns the function to time");
  return [kept = std::make_shared<F>(std::move(function))](std::uint64_t repeats) {
    return time_calls(*kept, repeats);
  };
}

/// Moves the input where it can, so that a parameter taken by value is not a timed copy.
template <class F, class Input>
timed_batch time_one_call(F& function, Input&& input, bool wants_hash) {
  using clock = std::chrono::steady_clock;
  using argument = std::conditional_t<std::is_invocable_v<F&, Input>, Input&&, Input&>;
  static_assert(std::is_invocable_v<F&, argument>,
                "the function to time must take the value that the benchmark's make_input returns");
  keep(std::addressof(function));
  keep(std::addressof(input));
  const auto start = clock::now();
  if constexpr (std::is_void_v<std::invoke_result_t<F&, argument>>) {
    std::invoke(function, static_cast<argument>(input));
    keep(std::addressof(input));
    const auto elapsed = clock::now() - start;
    const bool is_result = wants_hash && std::is_lvalue_reference_v<argument>;
    return {elapsed, is_result ? hash_of(input) : std::nullopt};
  } else {
    const auto& value = std::invoke(function, static_cast<argument>(input));
    keep(value);
    const auto elapsed = clock::now() - start;
    return {elapsed, wants_hash ? hash_of(value) : std::nullopt};
  }
}

/// Only one input exists at a time, so that inputs may share state and the peak is that of a call.
template <class Make, class F>
timed_loop loop_of(Make make_input, F& function) {
  static_assert(!std::is_void_v<decltype(make_input())>,
                "a benchmark's make_input returns the argument of the function to time");
  return [make_input, &function](std::uint64_t repeats) {
    auto batch = time_one_call(function, make_input(), repeats == 1);
    while (--repeats > 0) batch.elapsed += time_one_call(function, make_input(), false).elapsed;
    return batch;
  };
}

/// How the benchmark's own file was compiled.
#ifdef __OPTIMIZE__
#define BULKHEAD_OPTIMIZED ""
#else
#define BULKHEAD_OPTIMIZED " (not optimized)"
#endif
#ifdef __clang__
#define BULKHEAD_COMPILER __VERSION__ BULKHEAD_OPTIMIZED
#else
#define BULKHEAD_COMPILER "GCC " __VERSION__ BULKHEAD_OPTIMIZED
#endif

}  // namespace bulkhead::detail
