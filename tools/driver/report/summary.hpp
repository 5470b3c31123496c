#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <string>
#include <vector>

#include "tools/driver/report/cause_groups.hpp"
#include "tools/driver/report/need.hpp"

namespace bulkhead::tools::reporting {

struct verdict_count {
  std::string status;
  std::uint64_t jobs = 0;
};

struct node_count {
  std::uint64_t jobs = 0;
  std::uint64_t failed = 0;
  /// Rows that it was lost with, whether or not their jobs ran again.
  std::uint64_t lost = 0;
  double wall_s = 0;
};

/// All that a report says. Each job counts once, as it finally ended.
struct summary {
  std::uint64_t rows = 0;
  std::uint64_t replaced_rows = 0;
  std::uint64_t unmatched_rows = 0;
  bool torn_last_line = false;
  std::uint64_t damaged_lines = 0;

  std::uint64_t jobs = 0;
  /// Those that are not ok.
  std::uint64_t failed = 0;
  std::uint64_t cut_off = 0;
  std::uint64_t retried = 0;
  std::uint64_t left_processes = 0;
  std::uint64_t awaiting_rerun = 0;
  double cpu_s = 0;
  /// "ok" first, and then the commonest.
  std::vector<verdict_count> verdicts;

  std::vector<cause_group> causes;
  std::uint64_t other_failures = 0;
  /// Why attempts failed whose jobs then succeeded. A job counts once for each cause.
  std::vector<cause_group> overcome_causes;
  bool causes_are_exact = true;

  /// By name, which is "local" for the host. Empty if every job ran there.
  std::map<std::string, node_count> nodes;

  need time{wall_time};
  need cpu{cpu_time};
  need memory{peak_memory};

  /// Those to give advice on. Few batches limit CPU time, so that is left out unless it struck.
  std::vector<const need*> limits() const {
    if (cpu.at_limit == 0) return {&memory, &time};
    return {&memory, &time, &cpu};
  }
};

/// Reads a journal once, in bounded memory. `each_row` also sees the rows that are later replaced.
/// Throws `user_error`.
summary summarize(line_reader& lines, const std::function<void(const job_record&)>& each_row);

}  // namespace bulkhead::tools::reporting
