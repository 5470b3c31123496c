#include <future>
#include <mutex>

#include <fmt/format.h>

#include "tools/common/node_options.hpp"
#include "tools/common/rows.hpp"
#include "tools/common/text.hpp"
#include "tools/measure/benchmark.hpp"
#include "tools/measure/suite.hpp"
#include "tools/measure/tables.hpp"

namespace bulkhead {
namespace {

using namespace tools;
using entries = std::vector<std::shared_ptr<const detail::benchmark_entry>>;

struct program_options {
  suite_options shared;
  measure_options measuring;
  runtime_options running;
  std::string action = "run";
  std::vector<std::string> names;
};

std::optional<program_options> parse_program_options(const std::vector<std::string>& arguments) {
  command_line line{
      fmt::format("Usage: {0} list\n"
                  "       {0} run [options] [NAME...]\n"
                  "       {0} compare [options] A B\n\n"
                  "Each trial runs in a fresh, supervised process.",
                  printable(program_invocation_short_name)),
      "Exit status: 0; 1 for a regression, results that differ, a lost node, or no usable\n"
      "row; 125 for wrong usage."};
  program_options chosen;
  auto& measuring = chosen.measuring;
  std::optional<std::chrono::nanoseconds> target_time, max_time, kill_grace, deadline;
  std::optional<std::size_t> trials, jobs;
  line.time("--target-time", target_time, "the least time for a batch of calls (default 20ms)");
  line.time("--max-time", max_time, "the time limit for each trial (default 2s)");
  line.time("--kill-grace", kill_grace, "how long after that it is killed (default 100ms)", true);
  line.time("--deadline", deadline, "the time limit for the whole suite");
  line.memory_cap(measuring.memory);
  line.mechanism_choice(chosen.running.mechanism);
  line.count("--trials", trials, 1, "processes for each parameter (default 3)");
  line.flag("--cold", measuring.cold, "time one call in each process");
  line.count("-j,--jobs", jobs, 1, "trials at once, which disturbs the times (default 1)");
  chosen.shared.add_to(line);
  node_options nodes;
  nodes.add_to(line);
  const auto operands = line.parse(arguments, false);
  if (!operands) return std::nullopt;

  if (!operands->empty()) {
    chosen.action = operands->front();
    chosen.names.assign(operands->begin() + 1, operands->end());
  }
  measuring.target_time = target_time.value_or(measuring.target_time);
  measuring.max_time = max_time.value_or(measuring.max_time);
  measuring.kill_grace = kill_grace.value_or(measuring.kill_grace);
  if (deadline) measuring.deadline = after(*deadline);
  measuring.trials = trials.value_or(measuring.trials);
  measuring.concurrency = jobs.value_or(1);
  measuring.min_param = chosen.shared.min_param;
  measuring.max_param = chosen.shared.max_param;
  measuring.params = chosen.shared.params;
  chosen.running.slots = measuring.concurrency;
  nodes.apply_to(chosen.running);
  return chosen;
}

entries select_benchmarks(const std::vector<std::string>& names) {
  auto all = detail::declared_benchmarks();
  if (all.empty()) throw user_error{"this program declares no bulkhead::benchmark"};
  std::vector<std::string> known;
  for (const auto& one : all) {
    if (std::ranges::count(known, one->name) > 0) {
      throw user_error{"duplicate name: two benchmarks are called '" + one->name + "'; rename one"};
    }
    known.push_back(one->name);
  }
  entries chosen;
  for (const auto& name : names) {
    const auto found = std::ranges::find(all, name, &detail::benchmark_entry::name);
    if (found == all.end()) {
      throw user_error{"no benchmark is called '" + name + "'; there are: " + joined(known, ", ")};
    }
    chosen.push_back(*found);
  }
  return names.empty() ? all : chosen;
}

void list_benchmarks(const entries& chosen, bool json) {
  table listing{"ll", {}};
  for (const auto& one : chosen) {
    const auto declared = one->expected ? std::optional{one->expected->name()} : std::nullopt;
    auto row = new_row("benchmark");
    row.update({{"name", one->name}, {"declared", or_null(declared)}});
    if (json) print(json_line(row));
    listing.add({printable(one->name), printable(declared.value_or("fixed"))});
  }
  if (!json) print(listing.render("").substr(1));
}

/// False if the two gave different results, or have no parameter in common.
bool compare_series(suite& out) {
  const auto& first = out.all().front();
  const auto& second = out.all().back();
  table rows{"rrrrl", {"n", printable(first.name), printable(second.name), "ratio", "results"}};
  std::size_t common = 0;
  std::vector<std::string> differences;
  for (const auto& a : first.rows) {
    const auto b = std::ranges::find(second.rows, a.param, &measurement::param);
    if (a.error || b == second.rows.end() || b->error) continue;
    ++common;
    const auto agree = results_agree(a, *b);
    const auto n = a.param ? std::to_string(*a.param) : "-";
    if (agree == false) differences.push_back(n);
    out.say(comparison_row(a, *b), {});
    rows.add({n, format_time(a.per_call_ns), format_time(b->per_call_ns), format_ratio(*b, a),
              !agree   ? "not hashed"
              : *agree ? "agree"
                       : "DIFFER"});
  }
  const auto both = "'" + first.name + "' and '" + second.name + "'";
  if (common > 0) out.say({}, "second against first\n" + rows.render());
  if (common == 0) complain(both + " have no usable parameter in common");
  if (!differences.empty()) {
    complain("the results of " + both + " differ at n = " + joined(differences, ", "));
  }
  return common > 0 && differences.empty();
}

/// A sort that is handed its own output again looks better than it is.
void warn_of_spent_input(const detail::benchmark_entry& which, const complexity_fit& fit) {
  if (which.has_fresh_inputs || fit.consistent != false || fit.slope.value_or(0) >= 0) return;
  complain("'" + which.name +
           "' grows more slowly than declared; if it changes its input, declare it as "
           "benchmark{name, complexity, make_input, function} to give each call a new one");
}

/// The benchmarks that one machine measures, one after another.
using shares = std::map<const machine*, entries>;

shares deal_out(const entries& chosen, bool stay_together, const std::vector<machine>& machines,
                runtime& rt, suite& out) {
  if (stay_together) {
    return {{&out.place({chosen.front()->name, chosen.back()->name}, machines, rt), chosen}};
  }
  shares dealt;
  for (const auto& one : chosen) dealt[&out.place({one->name}, machines, rt)].push_back(one);
  return dealt;
}

void measure_shares(const shares& dealt, std::size_t total, const measure_options& options,
                    runtime& rt, suite& out) {
  std::mutex output;
  const auto measure_share = [&](const machine* where, const entries& share) {
    auto measuring = options;
    measuring.on_row = [&](const measurement& row) {
      const std::scoped_lock lock{output};
      out.add(row);
    };
    for (const auto& one : share) {
      measuring.on_start = [&](std::optional<std::size_t> param) {
        const std::scoped_lock lock{output};
        out.status().say(
            fmt::format("[{}/{}] measuring {}", out.all().size() + 1, total,
                        label_of({.name = one->name, .param = param, .node = where->name})));
      };
      auto series = detail::measure_entry(rt, *one, measuring, *where, {"--max-time", "--memory"});
      if (!series) throw user_error{one->name + ": " + to_string(series.error())};
      const std::scoped_lock lock{output};
      out.add(std::move(*series));
      warn_of_spent_input(*one, out.all().back().fit);
    }
  };
  const auto policy = dealt.size() > 1 ? std::launch::async : std::launch::deferred;
  std::vector<std::future<void>> under_way;
  for (const auto& [where, share] : dealt) {
    under_way.push_back(std::async(policy, measure_share, where, share));
  }
  for (auto& one : under_way) one.get();
}

int run_program(const std::vector<std::string>& arguments) {
  auto options = parse_program_options(arguments);
  if (!options) return all_ok;
  const auto& action = options->action;
  if (action != "list" && action != "run" && action != "compare") {
    throw user_error{"unknown command '" + action + "'; use list, run [NAME...] or compare A B"};
  }
  if (action == "compare" && options->names.size() != 2) {
    throw user_error{"compare takes the names of two benchmarks"};
  }
  const auto chosen = select_benchmarks(options->names);
  if (action == "list") {
    list_benchmarks(chosen, options->shared.json);
    return all_ok;
  }

  const auto& measuring = options->measuring;
  suite out{options->shared, chosen.front()->compiler};
  runtime rt{options->running};
  const auto machines = answering_machines(rt);
  measure_shares(deal_out(chosen, action == "compare", machines, rt, out), chosen.size(), measuring,
                 rt, out);
  const bool agree = action != "compare" || compare_series(out);
  return out.finish(measuring.max_time) && agree ? all_ok : some_failed;
}

}  // namespace

int benchmark_main(int argc, const char* const* argv) {
  init(argc, argv);
  try {
    return run_program({argv + std::min(argc, 1), argv + argc});
  } catch (const user_error& error) {
    complain(error.what());
    return own_failure;
  }
}

}  // namespace bulkhead
