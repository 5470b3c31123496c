#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include <bulkhead/bulkhead.hpp>

#include "tools/driver/job/attempts.hpp"
#include "tools/driver/job/input_rows.hpp"
#include "tools/driver/job/spool.hpp"

namespace bulkhead::tools {

/// How much of each stream a row holds, unless --max-output goes with --json.
inline constexpr std::size_t default_row_output = 1_MiB;
inline constexpr std::size_t unlimited_output = std::size_t{1} << 62U;

/// What to tell the user when a job's leftover processes had to be killed.
std::string leftovers_notice(std::size_t killed);

/// One command of the driver, and what became of it.
struct job {
  /// Its position among the jobs that the inputs make.
  std::size_t index = 0;
  /// Its position among the jobs that are run, which `--resume` makes differ.
  std::size_t turn = 0;
  std::optional<std::string> input{};
  std::vector<std::string> argv{};
  /// The journal records a failure of this command, and this job is its next try.
  bool replaces_failure = false;
  /// On top of the batch's confinement.
  std::vector<std::string> allow_read{};
  std::vector<std::string> allow_write{};
  /// Copied to its node, and back from there.
  std::vector<std::string> send{};
  std::vector<std::string> fetch{};
  /// The cap that the journal shows it to need; or 0.
  std::size_t first_cap = 0;
  /// Set if it is not to be run: an earlier driver did that, but never printed this row of it.
  std::optional<std::string> earlier_row{};
  /// Where the journal says that it has yet to be printed.
  std::optional<std::uint64_t> unprinted_mark{};
  /// What it wrote to stdout is not to be printed, since a resumed batch will print all of it.
  bool withholds_stdout = false;

  /// What --pipe gives it to read, until it is handed over.
  std::string block{};
  /// What a journal knows it by, if not by its argv.
  std::vector<std::uint64_t> keys{};
  /// No other job that may be running has this number, from 1. If its command has `{%}`, that is
  /// made again from `inputs` once the number is known.
  std::size_t slot = 0;
  input_rows inputs{};

  time_limits limits{};
  earlier_attempts earlier{};
  /// The attempt that `out` and `err` are from.
  std::size_t attempt = 1;
  spool out{};
  spool err{};
  bool truncated = false;
  std::optional<failure> error{};
  usage cost{};
  std::chrono::system_clock::time_point ended_at{};

  /// Its argv, for a person or a shell to read.
  std::string command_line() const;

  void take_output(const output_chunk& chunk);
  void settle(outcome<output> ended);
  void check_results();
  /// Why Bulkhead could not keep its output; empty if it could.
  const std::string& loss() const { return out.loss().empty() ? err.loss() : out.loss(); }
  /// The run's end stopped it, so its verdict says nothing about the job itself.
  bool was_cut_short() const;
  /// It failed by itself, but may only have met what an attempt that was killed left behind.
  bool failed_after_a_cap() const {
    return error && error->kind == failure_kind::runtime_error && earlier.cap_reached() > 0;
  }

  /// It has no verdict of its own, or its output is lost.
  bool runs_again_on_resume() const;
  /// It has failed as it would if someone else had told it to end.
  bool looks_killed_from_outside() const;

  /// Whether an argument names an inherited pipe, as `<(...)` does. A second attempt would find it
  /// partly read.
  bool reads_a_pipe() const;
  /// Its leftovers were killed for having outstayed their time, and not for a limit.
  std::size_t leftovers_to_report() const {
    return !error || error->kind == failure_kind::runtime_error ? cost.leftovers_killed : 0;
  }

  /// Its line of JSON, with up to `most` bytes of each stream.
  std::string row(std::size_t most) const;
};

}  // namespace bulkhead::tools
