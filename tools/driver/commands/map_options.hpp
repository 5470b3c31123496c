#pragma once

#include <optional>
#include <string>

#include "tools/driver/batch/batch.hpp"
#include "tools/driver/commands/commands.hpp"
#include "tools/driver/control/job_limits.hpp"

namespace bulkhead::tools {

/// The command line of `map`.
struct map_options {
  job_limits limits;
  input_plan inputs;
  job_recipe recipe;
  batch_policy policy;
  /// The nodes.
  runtime_options where;
  /// -j, in jobs on this machine; and on each other one, unless it was a percentage.
  std::optional<std::size_t> jobs;
  std::optional<std::size_t> jobs_per_node;
  std::size_t retries = 0;
  bool dry_run = false;
  /// -r: a list without inputs is expected, and gets no notice.
  bool skips_empty_input = false;
  std::string results;
  bool resume = false;
  bool retry_failed = false;
};

/// Nothing if it printed the help instead. Throws `user_error`, also for options that clash.
std::optional<map_options> parse_map_options(const arguments& given);

}  // namespace bulkhead::tools
