#include "tools/measure/benchmark.hpp"

#include <mutex>

#include "tools/measure/ladder.hpp"

namespace bulkhead {
namespace {

using detail::benchmark_entry;
using std::chrono::nanoseconds;

struct benchmark_list {
  std::mutex mutex;
  std::vector<std::weak_ptr<const benchmark_entry>> entries;
};

benchmark_list& all_benchmarks() {
  static benchmark_list list;
  return list;
}

/// Runs in the worker.
benchmark_entry::trial run_trial(const std::function<detail::timed_loop(std::size_t)>& set_up,
                                 bool has_fresh_inputs, const benchmark_entry::order& order) {
  using clock = std::chrono::steady_clock;
  const auto& [param, target, limit, cold] = order;
  const auto end = after(limit);
  const auto loop = set_up(param);
  std::uint64_t repeats = 1;
  auto began = clock::now();
  auto [elapsed, hash] = loop(repeats);
  constexpr std::uint64_t most_repeats = std::uint64_t{1} << 40U;
  // Making inputs can take far longer than the calls, which then never add up to the target.
  constexpr int longest_batch_in_targets = 5;
  while (!cold && elapsed < target && repeats < most_repeats) {
    const auto spent = has_fresh_inputs ? clock::now() - began : elapsed;
    if (after(2 * spent) >= end) break;
    if (repeats > 1 && spent / longest_batch_in_targets >= target) break;
    began = clock::now();
    elapsed = loop(repeats *= 2).elapsed;
  }
  return {repeats, elapsed, hash};
}

benchmark_options chosen_range(const benchmark_entry& which, const measure_options& options) {
  auto range = which.options;
  if (options.max_param) range.min_param = std::min(range.min_param, *options.max_param);
  if (options.min_param) range.min_param = *options.min_param;
  range.max_param = options.max_param.value_or(std::max(range.max_param, range.min_param));
  const auto had_params = !range.params.empty();
  std::erase_if(range.params, [&](std::size_t n) {
    return n < options.min_param.value_or(0) || n > options.max_param.value_or(n);
  });
  if (had_params && range.params.empty()) range.params = {range.min_param};
  if (!options.params.empty()) range.params = options.params;
  return range;
}

/// Failures that say nothing about the function, and would only repeat on every rung.
bool is_set_up_failure(const failure& error) {
  return error.kind == failure_kind::invalid_request || error.kind == failure_kind::start_failed ||
         error.kind == failure_kind::version_mismatch || error.kind == failure_kind::cancelled ||
         error.kind == failure_kind::parallel_capacity_exceeded;
}

measurement measure_rung(runtime& rt, const benchmark_entry& which,
                         std::optional<std::size_t> param, const measure_options& options,
                         const tools::machine& where) {
  const benchmark_entry::order order{param.value_or(0), options.target_time, options.max_time,
                                     options.cold || which.options.cold};
  const auto grace = std::min(options.kill_grace, nanoseconds::max() - options.max_time);
  // Captured, so that what a benchmark prints cannot end up among the rows.
  const run_options limits{.memory = options.memory,
                           .deadline = options.deadline,
                           .timeout = options.max_time + grace,
                           .concurrency = options.concurrency,
                           .capture_output = true,
                           .max_output = 64_KiB,
                           .per_node = options.concurrency,
                           .on = where.on};
  measurement row{.name = which.name, .param = param, .node = where.name};
  std::vector<std::pair<double, benchmark_entry::trial>> trials;
  while (trials.size() < options.trials) {
    const std::vector round(std::min(options.concurrency, options.trials - trials.size()), order);
    for (auto& done : rt.map_settled(which.work, round, limits)) {
      if (done && done.usage.node != where.name) {
        done = {failure{failure_kind::invalid_request,
                        "the runtime gained a node during the measurement; add nodes before it"}};
      }
      if (!done) {
        tools::record_failure(row, std::move(done.error()), done.usage);
        return row;
      }
      const auto& [repeats, elapsed, hash] = *done;
      row.peak_bytes = std::max(row.peak_bytes, done.usage.peak_bytes);
      row.trials_ns.push_back(static_cast<double>(elapsed.count()) / static_cast<double>(repeats));
      trials.emplace_back(row.trials_ns.back(), *done);
    }
  }
  tools::summarize_trials(row);
  std::ranges::sort(trials);
  std::tie(row.repeats, row.total, row.result_hash) = trials[(trials.size() - 1) / 2].second;
  return row;
}

}  // namespace

benchmark::benchmark(std::string name, std::optional<complexity> expected,
                     benchmark_options options, const char* compiler,
                     std::function<detail::timed_loop(std::size_t)> set_up, inputs use) {
  const bool is_fresh = use == inputs::fresh;
  const auto work = [set_up = std::move(set_up), is_fresh](const benchmark_entry::order& order) {
    return run_trial(set_up, is_fresh, order);
  };
  const auto task_name = "benchmark " + name;
  entry_ = std::make_shared<const benchmark_entry>(benchmark_entry{std::move(name),
                                                                   std::move(expected),
                                                                   std::move(options),
                                                                   compiler,
                                                                   {task_name, work},
                                                                   is_fresh});
  const std::scoped_lock lock{all_benchmarks().mutex};
  all_benchmarks().entries.push_back(entry_);
}

const std::string& benchmark::name() const noexcept { return entry_->name; }

std::vector<std::shared_ptr<const benchmark_entry>> detail::declared_benchmarks() {
  const std::scoped_lock lock{all_benchmarks().mutex};
  std::vector<std::shared_ptr<const benchmark_entry>> alive;
  for (const auto& one : all_benchmarks().entries) {
    if (auto entry = one.lock()) alive.push_back(std::move(entry));
  }
  return alive;
}

result<measurement_series> detail::measure_entry(runtime& rt, const benchmark_entry& which,
                                                 const measure_options& options,
                                                 const tools::machine& where,
                                                 const tools::limit_names& names) {
  const auto range = chosen_range(which, options);
  auto mistake = tools::check_range(range);
  if (options.trials == 0 || options.concurrency == 0) mistake = "trials or concurrency is 0";
  if (options.max_time <= nanoseconds{}) mistake = "max_time is not positive";
  if (mistake) return failure{failure_kind::invalid_request, *mistake};

  tools::ladder rungs;
  if (which.expected) rungs = {range, which.expected->name() == complexity::exponential.name()};
  std::vector<measurement> rows;
  while (!rungs.is_done()) {
    if (options.on_start) options.on_start(rungs.param());
    auto& row = rows.emplace_back(measure_rung(rt, which, rungs.param(), options, where));
    if (row.error && is_set_up_failure(*row.error)) return *row.error;
    if (row.error) tools::name_the_limit(*row.error, names);
    if (options.on_row) options.on_row(row);
    rungs.advance(row);
  }
  return tools::make_series(which.name, which.expected, std::move(rows));
}

result<measurement_series> measure(runtime& rt, const benchmark& which,
                                   const measure_options& options) {
  const auto where = tools::first_machine(rt, options.on);
  if (!where) return where.error();
  return detail::measure_entry(rt, *detail::entry_of(which), options, *where,
                               {".max_time", ".memory"});
}

}  // namespace bulkhead
