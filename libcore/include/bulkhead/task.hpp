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
/// The function is `R(A)` or `R(A, context&)`. It may return `void`, or `result<R>` to fail on
/// purpose. `A` and `R` are numbers, strings, standard containers, or types with nlohmann's
/// `to_json` and `from_json`.
template <class R, class A>
class task<R(A)> {
 public:
  using argument_type = A;
  using result_type = R;

  /// `name` must be unique among the program's tasks and behaviours.
  template <class F>
  task(std::string name, F function)
      : entry_{detail::declare_task(std::move(name), detail::describe_call<R, A>(),
                                    [function = std::move(function)](void*, std::string& argument,
                                                                     detail::port& port) mutable {
                                      detail::serve<R, A>(function, argument, port);
                                    })} {}

  /// Names a task whose function exists only in the runtime's `worker_program`.
  explicit task(std::string name)
      : entry_{detail::declare_task(std::move(name), detail::describe_call<R, A>(), nullptr)} {}

  explicit task(std::shared_ptr<detail::entry> built_in) : entry_{std::move(built_in)} {}

  const std::string& name() const noexcept { return entry_->name; }

 private:
  friend struct detail::access;
  std::shared_ptr<detail::entry> entry_;
};

template <class F>
task(std::string, F) -> task<typename detail::traits_of<F>::signature>;

}  // namespace bulkhead
