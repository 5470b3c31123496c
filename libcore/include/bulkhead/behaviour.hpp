#pragma once

#include <memory>
#include <string>
#include <type_traits>
#include <utility>

#include <bulkhead/context.hpp>
#include <bulkhead/detail/entry.hpp>
#include <bulkhead/detail/invoke.hpp>

namespace bulkhead {

/// Where a streaming method puts its rows. Valid until the method returns.
template <class Row>
class emitter {
 public:
  explicit emitter(detail::port& port) : port_{port} {}
  emitter(const emitter&) = delete;
  emitter& operator=(const emitter&) = delete;

  /// Sends one row, waiting while the caller's sink is behind. For one thread at a time.
  /// Returns false once the call is stopped, which tells in-process code to return.
  bool emit(const Row& row) {
    return port_.row(detail::encode_view(row, scratch_, port_.limits()));
  }

 private:
  detail::port& port_;
  std::string scratch_;
};

template <class Signature>
class behaviour;

/// A class whose one instance lives in a worker and serves methods, one request at a time.
/// `behaviour<counter(int)>` constructs it from an int; there may be any number of values.
/// The constructor may take a `context&` last, which stays valid for as long as the object lives.
/// Declare it at namespace scope, with its methods after it in the same file.
template <class T, class... Argument>
class behaviour<T(Argument...)> {
 public:
  /// `name` must be unique among the program's tasks and behaviours. `version` is what
  /// `worker_options::expected_version` is compared with.
  explicit behaviour(std::string name, std::string version = {})
      : entry_{detail::declare_behaviour(std::move(name), std::move(version),
                                         detail::describe_call<void, Argument...>(), &construct,
                                         typeid(T))} {}

  const std::string& name() const noexcept { return entry_->name; }

 private:
  static std::shared_ptr<void> construct([[maybe_unused]] std::string& argument,
                                         [[maybe_unused]] detail::port& port) {
    [[maybe_unused]] const detail::type_list<std::remove_cvref_t<Argument>...> values{};
    if constexpr (std::is_constructible_v<T, std::remove_cvref_t<Argument>...>) {
      return detail::with_values(values, argument, port,
                                 [](std::remove_cvref_t<Argument>&&... value) {
                                   return std::make_shared<T>(std::move(value)...);
                                 });
    } else if constexpr (std::is_constructible_v<T, std::remove_cvref_t<Argument>..., context&>) {
      return detail::with_values(
          values, argument, port, [&](std::remove_cvref_t<Argument>&&... value) {
            return std::make_shared<T>(std::move(value)..., port.actors().lasting_context());
          });
    } else {
      static_assert(detail::refused<T>,
                    "the behaviour's class needs a public constructor that takes the declared "
                    "values, by value or by const reference, and then a context& if it wants one");
      return nullptr;
    }
  }

  friend struct detail::access;
  std::shared_ptr<detail::entry> entry_;
};

/// A member function that callers may invoke on a behaviour's instance:
///
///     const bulkhead::method add{counting, "add", &counter::add};
///
/// It takes any number of values, then an `emitter<Row>&` if it streams, then a `context&` if it
/// wants one. To answer later, it takes a `reply<R>` or returns an `async<R>`. `A` and `Row` are
/// `void` where it has none. To spell `A` for several, use their tuple.
template <class T, class R, class A, class Row>
class method {
 public:
  /// `name` must be unique within the behaviour.
  template <class... Argument, class Member>
  method(const behaviour<T(Argument...)>& owner, std::string name, [[maybe_unused]] Member member) {
    using values = typename detail::method_values<A, Member>::type;
    if constexpr (detail::check_method<Member, T, Row>(values{})) {
      entry_ = detail::declare_method(
          detail::entry_of(owner), std::move(name), detail::describe_method<R, A, Row>(),
          detail::types_of_method<R, A, Row>(values{}),
          [member](void* self, std::string& argument, detail::port& port) {
            detail::serve_method<R, Row>(*static_cast<T*>(self), member, values{}, argument, port);
          });
      if constexpr (std::is_member_function_pointer_v<Member>) {
        detail::remember_method(member, detail::entry_of(owner), entry_);
      }
    }
  }

  const std::string& name() const noexcept { return entry_->name; }

 private:
  friend struct detail::access;
  std::shared_ptr<const detail::method_entry> entry_;
};

template <class T, class... Argument, class Member, class Traits = detail::traits_of<Member>>
method(const behaviour<T(Argument...)>&, std::string, Member)
    -> method<T, typename Traits::result, typename Traits::argument, typename Traits::row>;

}  // namespace bulkhead
