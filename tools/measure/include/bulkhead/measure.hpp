#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include <bulkhead/bulkhead.hpp>
#include <bulkhead/complexity.hpp>
#include <bulkhead/detail/timed_loop.hpp>

namespace bulkhead {

/// What a benchmark prefers. `measure_options` and the command line override it.
struct benchmark_options {
  /// The ends of the ladder.
  std::size_t min_param = 1;
  std::size_t max_param = std::size_t{1} << 20U;
  /// Parameters to use instead of a ladder.
  std::vector<std::size_t> params{};
  /// Time one call in each process, with nothing warmed up.
  bool cold = false;
};

namespace detail {
struct benchmark_entry;

template <class F>
concept function_to_time = !std::is_convertible_v<F, benchmark_options>;
}  // namespace detail

/// A function to time in workers. Declare it at namespace scope, under a unique name.
///
/// `set_up` builds the input, untimed, and returns the function to time. That function is called
/// many times, so it must leave its input as it found it. Its value is kept and hashed.
///
/// For a `function` that changes or uses up its input, `make_input` builds a new one before each
/// call, untimed. If it returns nothing, what it leaves in an input taken by reference is hashed.
class benchmark {
 public:
  /// `set_up` takes the parameter.
  template <std::invocable<std::size_t> F>
  benchmark(std::string name, complexity expected, F set_up, benchmark_options options = {})
      : benchmark{std::move(name), std::move(expected), std::move(options), BULKHEAD_COMPILER,
                  [set_up = std::move(set_up)](std::size_t n) mutable {
                    return detail::loop_of(set_up(n));
                  }} {}

  /// A fixed benchmark, with no parameter.
  template <std::invocable F>
  benchmark(std::string name, F set_up, benchmark_options options = {})
      : benchmark{std::move(name), std::nullopt, std::move(options), BULKHEAD_COMPILER,
                  [set_up = std::move(set_up)](std::size_t) mutable {
                    return detail::loop_of(set_up());
                  }} {}

  /// `make_input` takes the parameter, and `function` what that returns.
  template <std::invocable<std::size_t> Make, detail::function_to_time F>
  benchmark(std::string name, complexity expected, Make make_input, F function,
            benchmark_options options = {})
      : benchmark{
            std::move(name),
            std::move(expected),
            std::move(options),
            BULKHEAD_COMPILER,
            [make = std::move(make_input), timed = std::move(function)](std::size_t n) mutable {
              return detail::loop_of([&make, n]() -> decltype(auto) { return make(n); }, timed);
            },
            inputs::fresh} {}

  /// The same with no parameter.
  template <std::invocable Make, detail::function_to_time F>
  benchmark(std::string name, Make make_input, F function, benchmark_options options = {})
      : benchmark{std::move(name),
                  std::nullopt,
                  std::move(options),
                  BULKHEAD_COMPILER,
                  [make = std::move(make_input), timed = std::move(function)](std::size_t) mutable {
                    return detail::loop_of(std::ref(make), timed);
                  },
                  inputs::fresh} {}

  const std::string& name() const noexcept;

 private:
  enum class inputs : std::uint8_t { shared, fresh };

  benchmark(std::string name, std::optional<complexity> expected, benchmark_options options,
            const char* compiler, std::function<detail::timed_loop(std::size_t)> set_up,
            inputs use = inputs::shared);

  friend struct detail::access;
  std::shared_ptr<const detail::benchmark_entry> entry_;
};

/// One function at one parameter.
struct measurement {
  std::string name{};
  /// Empty for a fixed benchmark.
  std::optional<std::size_t> param{};
  /// Why there is no time.
  std::optional<failure> error{};
  /// The deadline passed before this could be measured.
  bool cut_off = false;
  /// The batch of the median trial.
  std::uint64_t repeats = 0;
  std::chrono::nanoseconds total{};
  /// The median of the trials, and their standard deviation if there were several.
  double per_call_ns = 0;
  std::optional<double> spread_ns{};
  /// Each trial's time per call, in order.
  std::vector<double> trials_ns{};
  /// The highest of the trials, set-up included.
  std::size_t peak_bytes = 0;
  /// Of the first call's value; empty if it has none that can be hashed.
  std::optional<std::uint64_t> result_hash{};
  /// Where all its trials ran; empty for this machine.
  std::string node{};
};

struct measure_options {
  /// The cap on each worker.
  std::optional<std::size_t> memory{};
  /// What is not measured by then is listed as cut off.
  std::chrono::steady_clock::time_point deadline = no_deadline;
  /// The repeat count doubles until one batch lasts this long, or five times as long with the
  /// making of its inputs.
  std::chrono::nanoseconds target_time = std::chrono::milliseconds{20};
  /// A worker starts no batch that would end after `max_time`, and is killed `kill_grace` later.
  std::chrono::nanoseconds max_time = std::chrono::seconds{2};
  std::chrono::nanoseconds kill_grace = std::chrono::milliseconds{100};
  std::optional<std::size_t> min_param{};
  std::optional<std::size_t> max_param{};
  std::vector<std::size_t> params{};
  /// Workers for each parameter.
  std::size_t trials = 3;
  bool cold = false;
  /// Trials at once. More than one is quicker, and disturbs the times.
  std::size_t concurrency = 1;
  /// Called before each parameter is measured, and with its row afterwards.
  std::function<void(std::optional<std::size_t> param)> on_start{};
  std::function<void(const measurement&)> on_row{};
  /// The nodes that may be used; all if empty. The first that answers gets every trial.
  std::vector<std::string> on{};
};

/// All the measurements of one benchmark, by rising parameter.
struct measurement_series {
  std::string name{};
  /// The name of the declared model; empty for a fixed benchmark.
  std::optional<std::string> declared{};
  std::vector<measurement> rows{};
  complexity_fit fit{};
  /// That of all its rows.
  std::string node{};
};

/// Measures one benchmark, each trial in a fresh worker. A trial that hangs, crashes or reaches the
/// cap gives a row; the result is a failure only if nothing can be run as asked.
result<measurement_series> measure(runtime& rt, const benchmark& which,
                                   const measure_options& options = {});

/// A `main` for a program of benchmarks: `list`, `run [NAME...]` and `compare A B`. It calls
/// `init`.
int benchmark_main(int argc, const char* const* argv);

}  // namespace bulkhead
