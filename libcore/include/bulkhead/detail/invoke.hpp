#pragma once

#include <functional>
#include <string>
#include <type_traits>
#include <utility>

#include <bulkhead/context.hpp>
#include <bulkhead/detail/message.hpp>
#include <bulkhead/detail/port.hpp>

namespace bulkhead {
template <class Row>
class emitter;
}  // namespace bulkhead

// From the signature of a user's function to the code that calls it in a worker.
namespace bulkhead::detail {

template <class T>
struct unwrapped : std::type_identity<T> {};
template <class T>
struct unwrapped<result<T>> : std::type_identity<T> {};

template <class... Parameters>
struct parameters {
  static_assert(sizeof...(Parameters) == 0,
                "a task or method takes one value: group several in a tuple or a struct");
  using argument = void;
  using row = void;
};
template <>
struct parameters<context> : parameters<> {};
template <class Row, class... Rest>
struct parameters<emitter<Row>, Rest...> : parameters<> {
  using row = Row;
};
template <class A, class... Rest>
struct parameters<A, Rest...> : parameters<Rest...> {
  static_assert(std::is_void_v<typename parameters<Rest...>::argument>,
                "a task or method takes one value: group several in a tuple or a struct");
  using argument = A;
};

template <class R, class A>
struct signature_of : std::type_identity<R(A)> {};
template <class R>
struct signature_of<R, void> : std::type_identity<R()> {};

template <class R, class... Ps>
struct function_traits : parameters<std::remove_cvref_t<Ps>...> {
  using result = typename unwrapped<std::remove_cvref_t<R>>::type;
  using signature =
      typename signature_of<result,
                            typename parameters<std::remove_cvref_t<Ps>...>::argument>::type;
};

template <class R, class... Ps>
function_traits<R, Ps...> inspect_callable(R (*)(Ps...));
template <class R, class T, class... Ps>
function_traits<R, Ps...> inspect_callable(R (T::*)(Ps...));
template <class R, class T, class... Ps>
function_traits<R, Ps...> inspect_callable(R (T::*)(Ps...) const);
template <class F>
auto inspect_callable(const F&) -> decltype(inspect_callable(&F::operator()));

template <class F>
using traits_of = decltype(inspect_callable(std::declval<F>()));

template <class T>
using sendable = std::conditional_t<std::is_void_v<T>, std::monostate, T>;

template <class R, class... As>
std::string describe_call() {
  return codec<sendable<R>>::describe() + describe_list<sendable<As>...>();
}

template <class R, class A, class Row>
std::string describe_method() {
  if constexpr (std::is_void_v<Row>) return describe_call<R, A>();
  return describe_call<R, A>() + " streaming " + codec<sendable<Row>>::describe();
}

/// Calls `function` with `leading`, and with the context if it takes one.
template <class F, class... Leading>
decltype(auto) call_in_context(F& function, context& ctx, Leading&&... leading) {
  if constexpr (std::is_invocable_v<F&, Leading..., context&>) {
    return std::invoke(function, std::forward<Leading>(leading)..., ctx);
  } else {
    return std::invoke(function, std::forward<Leading>(leading)...);
  }
}

/// Sends whatever `call` returns: nothing, a value, or a `result` of either.
template <class R, class Call>
void answer(Call&& call, port& port) {
  using returned = std::remove_cvref_t<decltype(call())>;
  std::string scratch;
  if constexpr (std::is_void_v<returned>) {
    call();
    port.reply({});
  } else if constexpr (std::same_as<returned, result<R>>) {
    auto settled = call();
    if (!settled) {
      port.fail(std::move(settled.error()));
    } else if constexpr (std::is_void_v<R>) {
      port.reply({});
    } else {
      port.reply(encode_view<R>(*settled, scratch, port.limits()));
    }
  } else {
    port.reply(encode_view<R>(call(), scratch, port.limits()));
  }
}

/// Decodes the argument and frees its message, which would otherwise count against the cap.
template <class A>
A take_argument(std::string& message, port& port) {
  constexpr std::size_t small = 4096;
  const bool large = message.size() > small;
  A value = decode<A>(message, port.limits());
  if (large) {
    port.enforce_cap();
    std::string{}.swap(message);
  }
  return value;
}

template <class R, class A, class F>
void serve(F& function, std::string& argument, port& port) {
  context ctx{port};
  answer<R>([&] { return call_in_context(function, ctx, take_argument<A>(argument, port)); }, port);
}

template <class R, class A, class Row, class T, class Member>
void serve_method(T& self, Member member, std::string& argument, port& port) {
  context ctx{port};
  auto with_rows = [&]<class... Value>(Value&&... value) {
    if constexpr (std::is_void_v<Row>) {
      return call_in_context(member, ctx, self, std::forward<Value>(value)...);
    } else {
      emitter<Row> rows{port};
      return call_in_context(member, ctx, self, std::forward<Value>(value)..., rows);
    }
  };
  if constexpr (std::is_void_v<A>) {
    answer<R>(with_rows, port);
  } else {
    answer<R>([&] { return with_rows(take_argument<A>(argument, port)); }, port);
  }
}

}  // namespace bulkhead::detail
