#pragma once

#include <deque>
#include <optional>
#include <span>
#include <vector>

#include "tools/driver/timing/timed_command.hpp"
#include "tools/measure/ladder.hpp"
#include "tools/measure/suite.hpp"

namespace bulkhead::tools {

struct race_plan {
  std::vector<contender> contenders;
  std::size_t runs = 10;
  std::size_t warm_ups = 0;
  /// Both for the contenders that have a ladder.
  std::optional<complexity> declared;
  benchmark_options range;
  bool is_quiet = false;
};

/// Takes every command up its ladder together, so that their runs can alternate.
class command_race {
 public:
  /// All three must outlive this.
  command_race(const race_plan& plan, const timing_rules& rules, suite& out);

  void run();
  /// False if a command failed without ever having worked, or an untimed one failed at all.
  bool publish();
  /// Those that have times.
  std::vector<const timed_command*> finishers() const;

 private:
  struct entrant {
    const contender& lines;
    ladder ahead;
    std::vector<timed_command> rungs{};
  };

  bool run_one_rung();
  void run_in_turns(std::span<entrant* const> group);
  void show(const entrant& one, std::string_view step);
  std::vector<std::string> describe(const timed_command& runs, const measurement& row,
                                    const measurement& fastest);

  const race_plan& plan_;
  const timing_rules& rules_;
  suite& out_;
  std::deque<entrant> entrants_;
};

}  // namespace bulkhead::tools
