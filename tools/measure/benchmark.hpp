#pragma once

#include <memory>
#include <tuple>
#include <vector>

#include <bulkhead/measure.hpp>

#include "tools/measure/advice.hpp"
#include "tools/measure/machines.hpp"

namespace bulkhead::detail {

struct benchmark_entry {
  /// Parameter, target time, time limit, and whether to stop after one call.
  using order = std::tuple<std::size_t, std::chrono::nanoseconds, std::chrono::nanoseconds, bool>;
  /// Repeats, their time, and the hash.
  using trial = std::tuple<std::uint64_t, std::chrono::nanoseconds, std::optional<std::uint64_t>>;

  std::string name;
  std::optional<complexity> expected;
  benchmark_options options;
  std::string compiler;
  task<trial(order)> work;
  bool has_fresh_inputs;
};

/// In the order of their declaration.
std::vector<std::shared_ptr<const benchmark_entry>> declared_benchmarks();

result<measurement_series> measure_entry(runtime& rt, const benchmark_entry& which,
                                         const measure_options& options,
                                         const tools::machine& where,
                                         const tools::limit_names& names);

}  // namespace bulkhead::detail
