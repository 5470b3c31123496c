#pragma once

#include <functional>
#include <string>
#include <tuple>
#include <type_traits>
#include <utility>

#include <bulkhead/context.hpp>
#include <bulkhead/detail/message.hpp>
#include <bulkhead/detail/port.hpp>
#include <bulkhead/detail/signature.hpp>

// The code that calls a user's function in a worker.
namespace bulkhead::detail {

template <class T>
struct sent_as : std::type_identity<T> {};
template <>
struct sent_as<void> : std::type_identity<std::monostate> {};
template <class... As>
struct sent_as<arguments<As...>> : std::type_identity<std::tuple<As...>> {};

template <class T>
using sendable = typename sent_as<T>::type;

template <class R, class... As>
std::string describe_call() {
  return codec<sendable<R>>::describe() + describe_list<sendable<As>...>();
}

template <class R, class A, class Row>
std::string describe_method() {
  if constexpr (std::is_void_v<Row>) return describe_call<R, A>();
  return describe_call<R, A>() + " streaming " + codec<sendable<Row>>::describe();
}

template <class R, class A, class Row, class... Vs>
native_types types_of_method(type_list<Vs...> /*values*/) {
  return {typeid(A), typeid(R), !std::is_void_v<Row>, {std::type_index{typeid(Vs)}...}};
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

/// Calls `use` with the values in `message`.
template <class... Vs, class Use>
auto with_values(type_list<Vs...> /*values*/, [[maybe_unused]] std::string& message,
                 [[maybe_unused]] port& port, Use use) {
  if constexpr (sizeof...(Vs) <= 1) {
    return use(take_argument<Vs>(message, port)...);
  } else {
    return std::apply(use, take_argument<std::tuple<Vs...>>(message, port));
  }
}

template <class R, class... Vs, class F>
void serve(F& function, std::string& argument, port& port) {
  context ctx{port};
  auto call = [&](Vs&&... value) { return call_in_context(function, ctx, std::move(value)...); };
  answer<R>([&] { return with_values(type_list<Vs...>{}, argument, port, call); }, port);
}

template <class R, class Row, class T, class Member, class... Vs>
void serve_method(T& self, Member member, type_list<Vs...> values, std::string& argument,
                  port& port) {
  context ctx{port};
  auto call = [&](Vs&&... value) {
    if constexpr (std::is_void_v<Row>) {
      return call_in_context(member, ctx, self, std::move(value)...);
    } else {
      emitter<Row> rows{port};
      return call_in_context(member, ctx, self, std::move(value)..., rows);
    }
  };
  answer<R>([&] { return with_values(values, argument, port, call); }, port);
}

}  // namespace bulkhead::detail
