#pragma once

#include <memory>
#include <string>
#include <type_traits>
#include <utility>

#include <bulkhead/context.hpp>
#include <bulkhead/detail/entry.hpp>
#include <bulkhead/detail/invoke.hpp>

namespace bulkhead {

/// A function that workers can run, known to them by its name. Declare it at namespace scope:
///
///     const bulkhead::task square{"square", [](int x) { return x * x; }};
///
/// The function takes any number of values, and then a `context&` if it wants one. It may return
/// `void`, or `result<R>` to fail on purpose. Values are numbers, strings, standard containers,
/// plain structs, or types with nlohmann's `to_json` and `from_json`.
template <class R, class... As>
class task<R(As...)> {
 public:
  /// The one argument, or else the tuple of all.
  using argument_type = detail::sent_for<As...>;
  using result_type = R;

  /// `name` must be unique among the program's tasks and behaviours.
  template <class F>
  task(std::string name, [[maybe_unused]] F function) {
    if constexpr (detail::check_call<F, std::remove_cvref_t<As>...>()) {
      entry_ = detail::declare_task(std::move(name), detail::describe_call<R, As...>(),
                                    [function = std::move(function)](void*, std::string& argument,
                                                                     detail::port& port) mutable {
                                      detail::serve<R, std::remove_cvref_t<As>...>(function,
                                                                                   argument, port);
                                    });
      entry_->may_nest = std::is_invocable_v<F&, std::remove_cvref_t<As>..., context&>;
    }
  }

  /// Names a task whose function exists only in the runtime's `worker_program`.
  explicit task(std::string name)
      : entry_{detail::declare_task(std::move(name), detail::describe_call<R, As...>(), nullptr)} {
    entry_->may_nest = true;
  }

  explicit task(std::shared_ptr<detail::entry> built_in) : entry_{std::move(built_in)} {}

  const std::string& name() const noexcept { return entry_->name; }

 private:
  friend struct detail::access;
  std::shared_ptr<detail::entry> entry_;
};

template <class F>
task(std::string, F) -> task<typename detail::traits_of<F>::signature>;

}  // namespace bulkhead
