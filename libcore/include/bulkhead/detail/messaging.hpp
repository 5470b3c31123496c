#pragma once

#include <atomic>
#include <chrono>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <type_traits>
#include <utility>

#include <bulkhead/actor_id.hpp>
#include <bulkhead/detail/future_base.hpp>
#include <bulkhead/detail/rows.hpp>
#include <bulkhead/detail/signature.hpp>
#include <bulkhead/worker_options.hpp>

namespace bulkhead {
template <class T, class R, class A, class Row>
class method;
}  // namespace bulkhead

// The type-erased side of <bulkhead/actor_ref.hpp>.
namespace bulkhead::detail {

/// A `result<void>` that the compiler lets its receiver ignore.
class ignorable_result : public result<void> {
 public:
  ignorable_result(result<void> settled = {}) : result<void>{std::move(settled)} {}
};

/// One message, with its types erased. It refers to what the sender owns.
struct outgoing_message {
  const actor_address& to;
  /// Null if the member function was never declared as a method.
  const method_entry* method;
  item_source& argument;
  const call_options& options;
};

class timer_state;

/// `rows` is empty unless the method streams. Sets `limits` to those of the actor's runtime.
result<std::string> call_actor(const outgoing_message& message, const row_sink& rows,
                               message_limits& limits);
std::shared_ptr<future_state> ask_actor(const outgoing_message& message);
result<void> send_to_actor(const outgoing_message& message, bool may_wait);
result<std::shared_ptr<timer_state>> set_timer(const outgoing_message& message,
                                               std::chrono::nanoseconds delay, bool repeats);
void cancel_timer(const timer_state& which);
result<void> stop_actor(const actor_address& which);
result<void> kill_actor(const actor_address& which);
std::shared_ptr<future_state> end_of_actor(const actor_address& which);

/// One entry in the list of the declared methods whose member pointers have this type. The list
/// only grows, so that any thread can read it without a lock.
template <class Member>
struct declared_member {
  Member member;
  std::uint32_t behaviour;
  std::weak_ptr<const method_entry> method;
  const declared_member* next = nullptr;

  static inline std::atomic<const declared_member*> first = nullptr;
};

template <class Member>
void remember_method(Member member, const std::shared_ptr<entry>& owner,
                     const std::shared_ptr<const method_entry>& method) {
  auto* added = new declared_member<Member>{member, owner->key, method};
  while (!added->first.compare_exchange_weak(added->next, added)) {
  }
}

/// The traits of something that is no method. They let the compiler get as far as saying so.
struct no_method {
  using result = void;
  using argument = unknown_parameter;
  using row = void;
};

/// What `Method` takes and returns. It is a `method` object or a pointer to a member function.
template <class Method>
struct method_traits : no_method {
  template <class T>
  static constexpr bool belongs_to = false;
};

template <class Owner, class R, class A, class Row>
struct method_traits<method<Owner, R, A, Row>> {
  using owner = Owner;
  using result = R;
  using argument = A;
  using row = Row;
  template <class T>
  static constexpr bool belongs_to = std::same_as<Owner, T>;
};

template <class Function, class Owner>
  requires std::is_function_v<Function>
struct method_traits<Function Owner::*> : traits_of<Function Owner::*> {
  using owner = Owner;
  template <class T>
  static constexpr bool belongs_to = std::is_base_of_v<Owner, T>;
};

/// The declaration of `which` for the behaviour of the actor at `address`; null if there is none.
template <class T, class Method>
const method_entry* find_method([[maybe_unused]] const Method& which,
                                [[maybe_unused]] const actor_address& address) {
  if constexpr (std::is_base_of_v<no_method, method_traits<Method>>) {
    static_assert(refused<Method>,
                  "name a method by its bulkhead::method object, or by a member pointer such as "
                  "&account::deposit");
  } else if constexpr (!method_traits<Method>::template belongs_to<T>) {
    static_assert(refused<Method>,
                  "this method belongs to another behaviour than the actor's: use a method of the "
                  "class that the actor_ref names");
  } else if constexpr (std::is_member_function_pointer_v<Method>) {
    const method_entry* found = nullptr;
    for (const auto* one = declared_member<Method>::first.load(); one != nullptr; one = one->next) {
      if (one->member != which || one->method.expired()) continue;
      found = one->method.lock().get();
      if (one->behaviour == address.behaviour) break;
    }
    return found;
  } else {
    return entry_of(which).get();
  }
  return nullptr;
}

/// A number for a parameter of type `A`. One that does not fit is `invalid_request`.
template <class A>
class checked_number {
 public:
  checked_number(A value = {}) : value_{value} {}

  template <other_number<A> Number>
  checked_number(Number value) {
    if (fits_in<A>(value)) {
      value_ = static_cast<A>(value);
    } else {
      misfit_ = static_cast<long double>(value);
    }
  }

  /// For a class that converts to a number, such as an atomic.
  template <class Other>
    requires(!std::is_arithmetic_v<Other>) && std::convertible_to<const Other&, A>
  checked_number(const Other& value) : value_(value) {}

  result<payload> encoded(const message_limits& limits) const {
    if (misfit_) return does_not_fit(*misfit_);
    return encode_argument(value_, limits);
  }

 private:
  A value_{};
  std::optional<long double> misfit_;
};

template <class A>
constexpr bool is_checked_number = false;
template <class A>
constexpr bool is_checked_number<checked_number<A>> = true;

/// The type in which a caller passes an `A`.
template <class A>
using passed_as = std::conditional_t<std::is_arithmetic_v<A>, checked_number<A>, A>;

/// The argument of one message or constructor. It outlives the sending.
template <class A>
class argument_source final : public item_source {
 public:
  explicit argument_source(const A& argument) : argument_{argument} {}

  std::optional<result<payload>> next(const message_limits& limits) override {
    if constexpr (is_checked_number<A>) {
      return argument_.encoded(limits);
    } else {
      return encode_argument(argument_, limits, true);
    }
  }
  bool exhausted() override { return false; }

 private:
  const A& argument_;
};

template <class Method>
using result_of = typename method_traits<Method>::result;
template <class Method>
using row_of = typename method_traits<Method>::row;

template <class Method>
concept without_argument = std::is_void_v<typename method_traits<Method>::argument> ||
                           std::is_base_of_v<no_method, method_traits<Method>>;

template <class Method>
  requires(!std::is_void_v<typename method_traits<Method>::argument>)
using argument_of = passed_as<typename method_traits<Method>::argument>;

}  // namespace bulkhead::detail
