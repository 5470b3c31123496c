#include <fmt/format.h>

#include "tools/common/rows.hpp"
#include "tools/common/text.hpp"
#include "tools/driver/commands/commands.hpp"
#include "tools/driver/commands/timed_command.hpp"
#include "tools/driver/control/interrupts.hpp"
#include "tools/driver/control/job_limits.hpp"
#include "tools/measure/ladder.hpp"
#include "tools/measure/suite.hpp"
#include "tools/measure/tables.hpp"

namespace bulkhead::tools {
namespace {

struct timing_options {
  job_limits limits;
  suite_options shared;
  std::optional<std::size_t> runs;
  std::optional<std::size_t> warm_ups;
  std::optional<complexity> declared;
  std::string export_json;
  benchmark_options range;
  arguments lines;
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

bool has_ladder(const std::string& line) { return find_parameter(line) != std::string::npos; }

bool parse_timing_options(const arguments& given, timing_options& chosen) {
  command_line line{
      "Usage: bulkhead measure [options] -- 'COMMAND'...\n\n"
      "Times commands in interleaved runs, and compares them. Their output is discarded.",
      "A command with {n} in it is measured on a ladder of n, until it fails or meets a limit.\n\n"
      "Exit status: 0; 1 if a command never worked, nothing could be measured, or there\n"
      "is a regression; 125 wrong usage.\n\n"
      "Examples:\n"
      "  bulkhead measure --warmup 2 -- 'gzip -c data' 'xz -c data'\n"
      "  bulkhead measure --timeout 2 --complexity n_log_n -- 'seq {n} | sort -R'"};
  line.count("-r,--runs", chosen.runs, 1, "timed runs of each command (default 10)");
  line.count("-w,--warmup", chosen.warm_ups, 0, "untimed runs before them (default 0)");
  line.text("--complexity", "MODEL", "the expected growth in {n}: linear, n_log_n, ...",
            [&](const std::string& name) { chosen.declared = model_named(name); });
  line.path("--export-json", chosen.export_json, "save the runs in hyperfine's format");
  chosen.shared.add_to(line);
  chosen.limits.add_to(line);
  auto lines = line.parse(given, false);
  if (!lines) return false;

  chosen.lines = std::move(*lines);
  const auto is_blank = [](const std::string& one) {
    return one.find_first_not_of(" \t") == one.npos;
  };
  if (chosen.lines.empty() || std::ranges::any_of(chosen.lines, is_blank)) {
    throw user_error{"no command; write it like: bulkhead measure -- 'sleep 0.1'"};
  }
  const auto& shared = chosen.shared;
  if (std::ranges::none_of(chosen.lines, has_ladder) &&
      (chosen.declared || shared.min_param || shared.max_param || !shared.params.empty())) {
    throw user_error{"parameters and --complexity need a command with {n} in it"};
  }
  auto& range = chosen.range;
  range.min_param =
      shared.min_param.value_or(std::min(range.min_param, shared.max_param.value_or(1)));
  range.max_param = shared.max_param.value_or(std::max(range.max_param, range.min_param));
  range.params = shared.params;
  if (const auto mistake = check_range(range)) throw user_error{*mistake};
  return true;
}

/// Takes every command up its ladder together, so that their runs can alternate.
class command_race {
 public:
  command_race(const timing_options& options, runtime& rt, run_options limits, suite& out)
      : options_{options}, rt_{rt}, limits_{std::move(limits)}, out_{out} {
    const bool exponential =
        options.declared && options.declared->name() == complexity::exponential.name();
    for (const auto& line : options.lines) {
      entrants_.push_back({line, has_ladder(line) ? ladder{options.range, exponential} : ladder{}});
    }
  }

  void run() {
    while (!limits_.stop.stop_requested() && run_one_rung()) {
    }
  }

  /// False if a command failed without ever having worked.
  bool publish() {
    table fixed{"lrrrrrr",
                {"command", "median", "spread", "CPU", "peak memory", "runs", "relative"}};
    std::vector<measurement> firsts;
    for (const auto& one : entrants_) {
      if (!one.rungs.empty() && !has_ladder(one.line)) firsts.push_back(one.rungs.front().row());
    }
    const auto fastest = std::ranges::min_element(firsts, {}, [](const measurement& row) {
      return std::pair{row.error.has_value(), row.per_call_ns};
    });
    auto row = firsts.begin();
    for (const auto& one : entrants_) {
      if (one.rungs.empty()) continue;
      std::vector<measurement> rows;
      for (const auto& rung : one.rungs) rows.push_back(rung.row());
      const bool climbs = has_ladder(one.line);
      out_.add(make_series(one.line, climbs ? options_.declared : std::nullopt, std::move(rows)),
               climbs);
      if (!climbs) fixed.add(describe(one.rungs.front(), *row++, *fastest));
    }
    if (!firsts.empty()) out_.say({}, fixed.render(""));
    return std::ranges::all_of(out_.all(), [](const measurement_series& series) {
      return std::ranges::any_of(series.rows,
                                 [](const auto& one) { return !one.error || one.cut_off; });
    });
  }

  /// Empty if no command worked.
  std::string as_hyperfine_export() const {
    auto results = nlohmann::ordered_json::array();
    for (const auto& one : entrants_) {
      for (const auto& rung : one.rungs) {
        if (!rung.has_failed()) results.push_back(rung.as_hyperfine_result());
      }
    }
    if (results.empty()) return {};
    const nlohmann::ordered_json whole{{"results", std::move(results)}};
    return whole.dump(2, ' ', false, nlohmann::ordered_json::error_handler_t::replace) + '\n';
  }

 private:
  struct entrant {
    std::string line;
    ladder ahead;
    std::vector<timed_command> rungs{};
  };

  bool run_one_rung() {
    std::vector<entrant*> running;
    for (auto& one : entrants_) {
      if (one.ahead.is_done()) continue;
      one.rungs.emplace_back(one.line, one.ahead.param());
      running.push_back(&one);
    }
    const auto warm_ups = options_.warm_ups.value_or(0);
    const auto rounds = warm_ups + options_.runs.value_or(10);
    for (std::size_t round = 0; round < rounds; ++round) {
      for (auto* one : running) {
        if (one->rungs.back().has_failed()) continue;
        if (!options_.limits.quiet) {
          out_.status().say(fmt::format("[{}/{}] {}", round + 1, rounds,
                                        label_of({one->line, one->ahead.param()})));
        }
        one->rungs.back().run_once(rt_, limits_, round < warm_ups);
      }
    }
    for (auto* one : running) {
      const auto row = one->rungs.back().row();
      out_.add(row, one->rungs.back().more_fields());
      one->ahead.advance(row);
    }
    return !running.empty();
  }

  arguments describe(const timed_command& runs, const measurement& row,
                     const measurement& fastest) {
    const auto name = shortened(printable(row.name), 48);
    if (row.error) return {name, printable(to_string(*row.error))};
    if (&row != &fastest) out_.say(comparison_row(fastest, row), {});
    return {name,
            format_time(row.per_call_ns),
            format_spread(row),
            format_time(runs.mean_cpu_ns()),
            format_size(row.peak_bytes),
            std::to_string(row.repeats),
            &row == &fastest ? "1.00" : format_ratio(row, fastest)};
  }

  const timing_options& options_;
  runtime& rt_;
  run_options limits_;
  suite& out_;
  std::vector<entrant> entrants_;
};

}  // namespace

int measure_command(const arguments& given) {
  timing_options chosen;
  if (!parse_timing_options(given, chosen)) return all_ok;
  auto rt = chosen.limits.make_runtime(1);
  suite out{chosen.shared, {}};
  std::optional<replacement_file> exported;
  if (!chosen.export_json.empty()) {
    chosen.shared.check_apart("--export-json", chosen.export_json);
    exported.emplace(chosen.export_json, "export");
  }
  chosen.limits.check(rt);
  const interrupts signals{rt};
  auto limits = chosen.limits.for_run();
  limits.stop = signals.token();

  command_race race{chosen, rt, limits, out};
  race.run();
  const bool all_ran = race.publish();
  // Half a suite must not replace a whole one.
  if (signals.happened()) return signals.exit_status();
  if (std::chrono::steady_clock::now() >= limits.deadline) {
    complain("the deadline passed, so there may be fewer runs than asked for");
  }
  if (const auto runs = race.as_hyperfine_export(); exported && !runs.empty())
    exported->commit(runs);
  return out.finish(limits.timeout) && all_ran ? all_ok : some_failed;
}

}  // namespace bulkhead::tools
