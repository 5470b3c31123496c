#pragma once

#include <tuple>
#include <type_traits>
#include <utility>

#include <bulkhead/detail/arguments.hpp>
#include <bulkhead/detail/run_io.hpp>

namespace bulkhead {
class context;
template <class Row>
class emitter;
template <class R>
class reply;
template <class R>
class async;
}  // namespace bulkhead

// Reads the signature of a user's function, and says what is wrong with it.
namespace bulkhead::detail {

template <class... Ts>
struct type_list {};

template <class T>
struct unwrapped : std::type_identity<T> {};
template <class T>
struct unwrapped<result<T>> : std::type_identity<T> {};
template <class T>
struct unwrapped<async<T>> : unwrapped<T> {};

template <class T>
constexpr bool is_async = false;
template <class T>
constexpr bool is_async<async<T>> = true;

/// The `reply<R>` among the parameters, or `void`.
template <class... Ps>
struct reply_among : std::type_identity<void> {};
template <class First, class... Rest>
struct reply_among<First, Rest...> : reply_among<Rest...> {};
template <class R, class... Rest>
struct reply_among<reply<R>, Rest...> : std::type_identity<reply<R>> {};

/// What the caller of a function gets.
template <class Returned, class Reply>
struct answer_of : unwrapped<Returned> {};
template <class Returned, class R>
struct answer_of<Returned, reply<R>> : std::type_identity<R> {};

/// Collects the values, up to an emitter, a reply or the context.
template <class Values, class... Rest>
struct parameters;
template <class... Vs>
struct parameters<type_list<Vs...>> {
  using values = type_list<Vs...>;
  using argument = std::conditional_t<sizeof...(Vs) == 0, void, given_for<Vs...>>;
  using row = void;
};
template <class Values, class... Rest>
struct parameters<Values, context, Rest...> : parameters<Values> {};
template <class Values, class R, class... Rest>
struct parameters<Values, reply<R>, Rest...> : parameters<Values> {};
template <class Values, class Row, class... Rest>
struct parameters<Values, emitter<Row>, Rest...> : parameters<Values> {
  using row = Row;
};

template <class T>
constexpr bool is_value = !std::same_as<T, context>;
template <class Row>
constexpr bool is_value<emitter<Row>> = false;
template <class R>
constexpr bool is_value<reply<R>> = false;

template <class... Vs, class Next, class... Rest>
  requires is_value<Next>
struct parameters<type_list<Vs...>, Next, Rest...> : parameters<type_list<Vs..., Next>, Rest...> {};

template <class P>
constexpr bool is_out_parameter =
    std::is_lvalue_reference_v<P> && !std::is_const_v<std::remove_reference_t<P>> &&
    is_value<std::remove_cvref_t<P>>;

template <class R, class Values>
struct signature_of;
template <class R, class... Vs>
struct signature_of<R, type_list<Vs...>> : std::type_identity<R(Vs...)> {};

template <class R, class... Ps>
struct function_traits : parameters<type_list<>, std::remove_cvref_t<Ps>...> {
  using returned = std::remove_cvref_t<R>;
  using later_reply = typename reply_among<std::remove_cvref_t<Ps>...>::type;
  using result = typename answer_of<returned, later_reply>::type;
  using signature = typename signature_of<result, typename function_traits::values>::type;
  static constexpr bool has_out_parameter = (is_out_parameter<Ps> || ...);
};

template <class R, class... Ps>
function_traits<R, Ps...> inspect_callable(R (*)(Ps...));
template <class R, class T, class... Ps>
function_traits<R, Ps...> inspect_callable(R (T::*)(Ps...));
template <class R, class T, class... Ps>
function_traits<R, Ps...> inspect_callable(R (T::*)(Ps...) const);
template <class R, class T, class... Ps>
function_traits<R, Ps...> inspect_callable(R (T::*)(Ps...) &);
template <class R, class T, class... Ps>
function_traits<R, Ps...> inspect_callable(R (T::*)(Ps...) const&);
template <class F>
auto inspect_callable(const F&) -> decltype(inspect_callable(&F::operator()));

/// Stands in for the parameters of a generic lambda, so that its task gets as far as saying so.
struct unknown_parameter {
  template <class... Ts>
  unknown_parameter(const Ts&...) {}
};
template <>
struct codec<unknown_parameter> {
  static void write(writer& /*out*/, const unknown_parameter& /*value*/) {}
};

template <class F>
auto traits_for() {
  if constexpr (requires { inspect_callable(std::declval<F>()); }) {
    return decltype(inspect_callable(std::declval<F>())){};
  } else {
    return function_traits<void, unknown_parameter>{};
  }
}

template <class F>
using traits_of = decltype(traits_for<F>());

/// The values that a method of argument type `A` is called with.
template <class A, class Member>
struct method_values : std::type_identity<type_list<A>> {};
template <class Member>
struct method_values<void, Member> : std::type_identity<type_list<>> {};
template <class... As, class Member>
struct method_values<arguments<As...>, Member> : std::type_identity<type_list<As...>> {};
template <class... As, class Member>
  requires is_arguments<typename traits_of<Member>::argument>
struct method_values<std::tuple<As...>, Member> : std::type_identity<type_list<As...>> {};

template <class F, class... Leading>
concept callable_in_context =
    std::is_invocable_v<F&, Leading..., context&> || std::is_invocable_v<F&, Leading...>;

/// Other messages may be served before this function's call is answered.
template <class F>
constexpr bool interleaves = is_async<typename traits_of<F>::returned> ||
                             !std::is_void_v<typename traits_of<F>::later_reply>;

/// Whether a worker can call `F` with these. If not, it is the one error that the compiler gives.
template <class F, class... Leading>
constexpr bool check_call() {
  if constexpr ((std::same_as<Leading, unknown_parameter> || ...)) {
    static_assert(refused<F>,
                  "bulkhead cannot tell what a generic lambda or an overloaded function takes: "
                  "name the types of its parameters, or write task<R(A)>");
  } else if constexpr (!std::is_member_function_pointer_v<F> && interleaves<F>) {
    static_assert(refused<F>,
                  "a task cannot take a reply or return an async: return the value, or make it a "
                  "method of a behaviour");
  } else if constexpr (callable_in_context<F, Leading...>) {
    return true;
  } else if constexpr (traits_of<F>::has_out_parameter) {
    static_assert(refused<F>,
                  "a worker cannot change its caller's variable through a T& parameter: take a "
                  "value or a const reference, and return the result");
  } else if constexpr (!std::is_void_v<typename traits_of<F>::row> &&
                       !std::is_member_function_pointer_v<F>) {
    static_assert(refused<F>,
                  "a task cannot take an emitter: return a vector, or stream from a method of a "
                  "behaviour");
  } else {
    static_assert(refused<F>,
                  "the function must take the declared values, then a method's emitter<Row>& if it "
                  "streams, then a context& if it wants one");
  }
  return false;
}

template <class Member, class T, class Row, class... Vs>
constexpr bool check_method(type_list<Vs...> /*values*/) {
  using later_reply = typename traits_of<Member>::later_reply;
  if constexpr (!std::is_void_v<later_reply>) {
    constexpr bool is_sound = std::is_void_v<typename traits_of<Member>::returned> &&
                              (callable_in_context<Member, T&, Vs..., later_reply> ||
                               std::is_invocable_v<Member&, T&, Vs..., context&, later_reply>);
    static_assert(is_sound,
                  "a method with a reply<R> must return void, take the reply by value after its "
                  "other values, and have no emitter");
    return is_sound;
  } else if constexpr (std::is_void_v<Row>) {
    return check_call<Member, T&, Vs...>();
  } else {
    return check_call<Member, T&, Vs..., emitter<Row>&>();
  }
}

template <class Row>
constexpr void check_does_not_stream() {
  static_assert(std::is_void_v<Row>, "this method has an emitter: use stream, not call");
}

}  // namespace bulkhead::detail
