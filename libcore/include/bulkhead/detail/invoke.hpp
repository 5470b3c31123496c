#pragma once

#include <functional>
#include <string>
#include <tuple>
#include <type_traits>
#include <utility>

#include <bulkhead/async.hpp>
#include <bulkhead/context.hpp>
#include <bulkhead/detail/message.hpp>
#include <bulkhead/detail/port.hpp>
#include <bulkhead/detail/signature.hpp>
#include <bulkhead/reply.hpp>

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

template <class A>
A decode_argument(std::string& message, port& port) {
  try {
    return decode<A>(message, port.limits());
  } catch (const std::exception& error) {
    port.refuse_argument(error);
    throw;
  }
}

/// Decodes the argument and frees its message, which would otherwise count against the cap.
template <class A>
A take_argument(std::string& message, port& port) {
  constexpr std::size_t small = 4096;
  const bool large = message.size() > small;
  A value = decode_argument<A>(message, port);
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

/// The outermost coroutine of a call to an `async` method. An exception leaves through `resume`.
struct method_coroutine {
  struct promise_type : serving_promise {
    method_coroutine get_return_object() {
      return {std::coroutine_handle<promise_type>::from_promise(*this)};
    }
    std::suspend_always initial_suspend() noexcept { return {}; }
    std::suspend_always final_suspend() noexcept { return {}; }
    void return_void() noexcept {}
    void unhandled_exception() { throw; }
  };

  std::coroutine_handle<promise_type> handle;
};

// GCC warns about the frame of this coroutine if the behaviour's class is in an unnamed namespace.
#pragma GCC diagnostic push
#if !defined(__clang__)
#pragma GCC diagnostic ignored "-Wsubobject-linkage"
#endif
/// Holds the values, the context and the emitter, so that the method may take them by reference.
template <class R, class Row, class T, class Member, class... Vs>
method_coroutine await_method(deferred_call& call, T& self, Member member, Vs... value) {
  context ctx{call};
  [[maybe_unused]] std::conditional_t<std::is_void_v<Row>, port&, emitter<Row>> rows{call};
  auto method = [&] {
    if constexpr (std::is_void_v<Row>) {
      return call_in_context(member, ctx, self, std::move(value)...);
    } else {
      return call_in_context(member, ctx, self, std::move(value)..., rows);
    }
  }();
  auto settled = co_await method;
  answer<R>([&] { return std::move(settled); }, call);
}
#pragma GCC diagnostic pop

template <class R, class Row, class T, class Member, class... Vs>
void serve_method(T& self, Member member, type_list<Vs...> values, std::string& argument,
                  port& port) {
  using later_reply = typename traits_of<Member>::later_reply;
  [[maybe_unused]] context ctx{port};
  auto call = [&](Vs&&... value) {
    if constexpr (is_async<typename traits_of<Member>::returned>) {
      const auto deferred = port.defer();
      const auto coroutine =
          await_method<R, Row, T, Member, Vs...>(*deferred, self, member, std::move(value)...);
      coroutine.handle.promise().call = deferred.get();
      deferred->start(coroutine.handle);
    } else if constexpr (!std::is_void_v<later_reply>) {
      auto owed = access::make<later_reply>(port.defer());
      if constexpr (callable_in_context<Member, T&, Vs..., later_reply>) {
        call_in_context(member, ctx, self, std::move(value)..., std::move(owed));
      } else {
        std::invoke(member, self, std::move(value)..., ctx, std::move(owed));
      }
    } else if constexpr (std::is_void_v<Row>) {
      return call_in_context(member, ctx, self, std::move(value)...);
    } else {
      emitter<Row> rows{port};
      return call_in_context(member, ctx, self, std::move(value)..., rows);
    }
  };
  if constexpr (interleaves<Member>) {
    with_values(values, argument, port, call);
  } else {
    answer<R>([&] { return with_values(values, argument, port, call); }, port);
  }
}

}  // namespace bulkhead::detail
