#include "tools/common/node_options.hpp"
#include "tools/common/text.hpp"
#include "tools/driver/commands/commands.hpp"
#include "tools/driver/commands/foreign_options.hpp"
#include "tools/driver/control/interrupts.hpp"
#include "tools/driver/control/job_limits.hpp"
#include "tools/driver/timing/exports.hpp"
#include "tools/driver/timing/race.hpp"

namespace bulkhead::tools {
namespace {

struct timing_options {
  job_limits limits;
  suite_options shared;
  export_options exported;
  race_plan plan;
  runtime_options where;
  bool ignores_failure = false;
};

complexity model_named(const std::string& name) {
  arguments names;
  for (const auto& model :
       {complexity::constant, complexity::log_n, complexity::linear, complexity::n_log_n,
        complexity::quadratic, complexity::cubic, complexity::exponential}) {
    if (model.name() == name) return model;
    names.push_back(model.name());
  }
  throw user_error{"'" + name + "' is not one of " + joined(names, ", ")};
}

void choose_range(const suite_options& shared, race_plan& plan) {
  if (std::ranges::none_of(plan.contenders, &contender::has_ladder) &&
      (plan.declared || shared.min_param || shared.max_param || !shared.params.empty())) {
    throw user_error{"parameters and --complexity need a command with {n} in it"};
  }
  auto& range = plan.range;
  range.min_param =
      shared.min_param.value_or(std::min(range.min_param, shared.max_param.value_or(1)));
  range.max_param = shared.max_param.value_or(std::max(range.max_param, range.min_param));
  range.params = shared.params;
  if (const auto mistake = check_range(range)) throw user_error{*mistake};
}

bool parse_timing_options(const arguments& given, timing_options& chosen) {
  command_line line{
      "Usage: bulkhead measure [options] -- 'COMMAND'...\n\n"
      "Times commands in interleaved runs, and compares them. Their output is discarded.",
      "A command with {n} in it is measured on a ladder of n, until it fails or meets a limit.\n\n"
      "Exit status: 0; 1 if a command failed (on a ladder: at its first n), an untimed one\n"
      "failed, nothing could be measured, or there is a regression; 125 wrong usage.\n\n"
      "Examples:\n"
      "  bulkhead measure --warmup 2 -- 'gzip -c data' 'xz -c data'\n"
      "  bulkhead measure -L jobs 1,2,4 --prepare 'make clean' -- 'make -j {jobs}'\n"
      "  bulkhead measure --timeout 2 --complexity n_log_n -- 'seq {n} | sort -R'"};
  auto& plan = chosen.plan;
  std::optional<std::size_t> runs, warm_ups;
  contender_options variations;
  line.count("-r,--runs", runs, 1, "timed runs of each command (default 10)");
  line.count("-w,--warmup", warm_ups, 0, "untimed runs before them (default 0)");
  variations.add_to(line);
  line.flag("-i,--ignore-failure", chosen.ignores_failure,
            "also time runs that exit with an error");
  line.text("--complexity", "MODEL", "the expected growth in {n}: linear, n_log_n, ...",
            [&](const std::string& name) { plan.declared = model_named(name); });
  chosen.exported.add_to(line);
  chosen.shared.add_to(line);
  chosen.limits.add_to(line);
  node_options nodes;
  nodes.add_to(line);
  answer_for_hyperfine(line);
  const auto lines = line.parse(contender_options::with_lists_joined(given), false);
  if (!lines) return false;

  if (!lines->empty()) plan.contenders = variations.contenders(*lines);
  const auto is_blank = [](const contender& one) {
    return one.line.find_first_not_of(" \t") == one.line.npos;
  };
  if (lines->empty() || std::ranges::any_of(plan.contenders, is_blank)) {
    throw user_error{"no command; write it like: bulkhead measure -- 'sleep 0.1'"};
  }
  plan.runs = runs.value_or(plan.runs);
  plan.warm_ups = warm_ups.value_or(plan.warm_ups);
  plan.is_quiet = chosen.limits.quiet;
  choose_range(chosen.shared, plan);
  nodes.apply_to(chosen.where);
  return true;
}

/// An untimed command keeps its slot for as long as it has a process in the background.
std::size_t most_jobs_alive(const race_plan& plan) {
  std::size_t jobs = 1;
  for (const auto& one : plan.contenders) {
    if (!one.setup.empty()) ++jobs;
    if (!one.prepare.empty()) jobs += std::min<std::size_t>(plan.warm_ups + plan.runs, 1000);
  }
  return jobs;
}

/// Commands are compared with each other, so they all get the same machine.
machine choose_machine(const timing_options& chosen, runtime& rt, suite& out) {
  arguments asked, names;
  for (const auto& one : chosen.where.nodes) asked.push_back(one.name);
  for (const auto& one : chosen.plan.contenders) names.push_back(one.name());
  const auto offered = answering_machines(rt, asked);
  const auto& where = out.place(names, offered, rt);
  if (offered.size() > 1 && !chosen.limits.quiet) {
    complain("commands are compared on one machine, so all of them run on " + where.on.front());
  }
  return where;
}

}  // namespace

int measure_command(const arguments& given) {
  timing_options chosen;
  if (!parse_timing_options(given, chosen)) return all_ok;
  auto rt = chosen.limits.make_runtime(most_jobs_alive(chosen.plan), chosen.where);
  suite out{chosen.shared, {}};
  exports files{chosen.exported, chosen.shared};
  chosen.limits.check(rt);
  const auto where = choose_machine(chosen, rt, out);
  const interrupts signals{rt};
  timing_rules rules{rt, chosen.limits.for_run(), chosen.ignores_failure, out.status(), where.name};
  rules.limits.on = where.on;
  rules.limits.stop = signals.token();

  command_race race{chosen.plan, rules, out};
  bool all_ran = false;
  try {
    race.run();
    all_ran = race.publish();
  } catch (const user_error&) {
    // The tables cannot be printed, as when Ctrl-C has ended their reader too.
    files.write(race.finishers());
    if (signals.happened()) return signals.exit_status();
    throw;
  }
  if (signals.happened()) {
    const auto measured = race.finishers();
    files.write(measured);
    if (!measured.empty()) out.finish_interrupted();
    return signals.exit_status();
  }
  if (rules.is_out_of_time()) {
    complain("the deadline passed, so there may be fewer runs than asked for");
  }
  files.write(race.finishers());
  return out.finish(rules.limits.timeout) && all_ran ? all_ok : some_failed;
}

}  // namespace bulkhead::tools
