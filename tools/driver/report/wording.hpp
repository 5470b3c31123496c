#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "tools/driver/report/summary.hpp"

// The phrases that the terminal and the page share. Those with a job's text are not yet printable.
namespace bulkhead::tools::reporting {

/// "1,234"
std::string with_commas(std::uint64_t number);
/// "1 job", "2 jobs"
std::string counted(std::uint64_t number, std::string_view noun);
/// Never rounds to none or to all.
std::string percentage(std::uint64_t part, std::uint64_t whole);
/// Also for sums, which can be too long for `format_duration`.
std::string long_time(double seconds);

std::string headline(const summary& facts);
/// What else a reader must know to trust the counts.
std::vector<std::string> notes_on(const summary& facts);
std::string other_failures_of(const summary& facts);

inline constexpr std::string_view overcome_title = "Failed attempts of jobs that then succeeded";

struct attempt_run {
  /// "attempt 1", "attempts 2 to 5"
  std::string numbers;
  const job_record* first;
};

/// A job's earlier attempts, with neighbours that ended in the same words taken together.
std::vector<attempt_run> earlier_attempts_of(const job_record& job);

/// A heading and a row for each node, those with the most trouble first; at most `most` of them.
std::vector<std::vector<std::string>> node_rows(const summary& facts, std::size_t most);

std::string spread_of(const need& one);
std::string range_of(const histogram_bin& bin, const resource& of);
/// With ">" if the job was stopped.
std::string amount_of(const job_record& job, const resource& of);

struct advice {
  /// As it is typed. Empty if there is nothing to go by.
  std::string option;
  std::string reason;
};

std::vector<advice> advice_on(const need& one);

}  // namespace bulkhead::tools::reporting
