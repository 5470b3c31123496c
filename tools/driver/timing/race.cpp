#include "tools/driver/timing/race.hpp"

#include <fmt/format.h>

#include "tools/common/text.hpp"
#include "tools/measure/tables.hpp"

namespace bulkhead::tools {

command_race::command_race(const race_plan& plan, const timing_rules& rules, suite& out)
    : plan_{plan}, rules_{rules}, out_{out} {
  const bool exponential = plan.declared && plan.declared->name() == complexity::exponential.name();
  for (const auto& one : plan.contenders) {
    entrants_.push_back({one, one.has_ladder() ? ladder{plan.range, exponential} : ladder{}});
  }
}

void command_race::run() {
  while (!rules_.limits.stop.stop_requested() && run_one_rung()) {
  }
}

bool command_race::run_one_rung() {
  std::vector<entrant*> running;
  for (auto& one : entrants_) {
    if (!one.ahead.is_done()) running.push_back(&one);
  }
  // One command's set-up may build the very file that another's builds differently.
  const bool can_alternate = std::ranges::all_of(running, [](const entrant* one) {
    return one->lines.setup.empty() && one->lines.cleanup.empty();
  });
  if (can_alternate) {
    run_in_turns(running);
  } else {
    for (auto* const one : running) {
      if (!rules_.limits.stop.stop_requested()) run_in_turns({&one, 1});
    }
  }
  return !running.empty();
}

void command_race::run_in_turns(std::span<entrant* const> group) {
  for (auto* one : group) {
    show(*one, "setup");
    one->rungs.emplace_back(one->lines, one->ahead.param(), rules_).set_up();
  }
  const auto rounds = plan_.warm_ups + plan_.runs;
  for (std::size_t round = 0; round < rounds; ++round) {
    for (auto* one : group) {
      if (one->rungs.back().has_failed()) continue;
      show(*one, fmt::format("{}/{}", round + 1, rounds));
      one->rungs.back().run_once(round < plan_.warm_ups
                                     ? run_number{round + 1, plan_.warm_ups, true}
                                     : run_number{round + 1 - plan_.warm_ups, plan_.runs});
    }
  }
  for (auto* one : group) {
    auto& rung = one->rungs.back();
    const auto row = rung.row();
    out_.add(row, rung.more_fields());
    rung.clean_up();
    one->ahead.advance(row);
  }
}

void command_race::show(const entrant& one, std::string_view step) {
  if (plan_.is_quiet) return;
  out_.status().say(fmt::format("[{}] {}", step, label_of({one.lines.name(), one.ahead.param()})));
}

bool command_race::publish() {
  table fixed{"lrrrrrr",
              {label_of({.name = "command", .node = printable(rules_.node)}), "median", "spread",
               "CPU", "peak memory", "runs", "relative"}};
  std::vector<measurement> firsts;
  for (const auto& one : entrants_) {
    if (!one.rungs.empty() && !one.lines.has_ladder()) firsts.push_back(one.rungs.front().row());
  }
  const auto fastest = std::ranges::min_element(firsts, {}, [](const measurement& row) {
    return std::pair{row.error.has_value(), row.per_call_ns};
  });
  auto row = firsts.begin();
  bool all_ran = true;
  for (const auto& one : entrants_) {
    if (one.rungs.empty()) continue;
    std::vector<measurement> rows;
    for (const auto& rung : one.rungs) rows.push_back(rung.row());
    all_ran =
        all_ran && std::ranges::none_of(one.rungs, &timed_command::has_untimed_failure) &&
        std::ranges::any_of(rows, [](const auto& each) { return !each.error || each.cut_off; });
    const bool climbs = one.lines.has_ladder();
    out_.add(make_series(one.lines.name(), climbs ? plan_.declared : std::nullopt, std::move(rows)),
             climbs);
    if (!climbs) fixed.add(describe(one.rungs.front(), *row++, *fastest));
  }
  if (!firsts.empty()) out_.say({}, fixed.render(""));
  return all_ran;
}

std::vector<std::string> command_race::describe(const timed_command& runs, const measurement& row,
                                                const measurement& fastest) {
  const auto name = runs.lines().short_name(48);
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

std::vector<const timed_command*> command_race::finishers() const {
  std::vector<const timed_command*> all;
  for (const auto& one : entrants_) {
    for (const auto& rung : one.rungs) {
      if (rung.has_times()) all.push_back(&rung);
    }
  }
  return all;
}

}  // namespace bulkhead::tools
