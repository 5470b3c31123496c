#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "tools/common/line_reader.hpp"

namespace bulkhead::tools::reporting {

/// Apart from the text, so that it can be stored as plain bytes.
struct job_figures {
  /// Its place among the rows, from 1.
  std::uint64_t row = 0;
  std::optional<std::uint64_t> index;
  /// Hashes of its argv, or else the last of its `keys`, and of why it failed.
  std::uint64_t command = 0;
  std::uint64_t cause = 0;
  std::optional<int> exit_code;
  std::optional<int> signal;
  std::optional<double> wall_s;
  std::optional<double> cpu_s;
  std::optional<double> peak_bytes;
  std::optional<double> cap_bytes;
  std::optional<double> ended_at;
  /// Its own limit that ended it, in seconds or bytes. At most one is set.
  std::optional<double> timeout_reached;
  std::optional<double> cpu_time_reached;
  std::optional<double> cap_reached;
  /// For an earlier attempt, its number.
  std::uint64_t attempts = 1;
  /// The cause of the first of its attempts that failed otherwise than the last; or 0.
  std::uint64_t earlier_cause = 0;
  bool left_processes = false;
  bool cut_off = false;
  bool replaces_failure = false;
  /// Its output or its node was lost, so `--resume` runs it again.
  bool awaits_rerun = false;
};

/// What a report needs of one row. Its text is cut short, and is not yet printable.
struct job_record : job_figures {
  std::string status;
  /// The command, for a job that has no input.
  std::string input;
  std::string message;
  /// The line of its stderr that says why it failed.
  std::string complaint;
  /// Empty for the host.
  std::string node;
  /// The rest of its `keys`: inputs that may have failed in other company.
  std::vector<std::uint64_t> other_keys{};
  /// The attempts before its last, in order. They have none of their own.
  std::vector<job_record> earlier{};

  bool is_ok() const { return status == "ok"; }
};

/// Reads the line that `lines` last returned. Throws `user_error`.
job_record parse_job(const std::string& line, const line_reader& lines);

}  // namespace bulkhead::tools::reporting
