#include "tools/driver/commands/timed_command.hpp"

#include <unistd.h>

#include <sstream>

#include "tools/common/text.hpp"
#include "tools/common/verdicts.hpp"
#include "tools/driver/job/job.hpp"
#include "tools/measure/advice.hpp"
#include "tools/measure/ladder.hpp"
#include "tools/measure/statistics.hpp"

namespace bulkhead::tools {
namespace {

std::string with_param(std::string line, std::optional<std::size_t> param) {
  for (auto at = find_parameter(line); param && at != std::string::npos;
       at = find_parameter(line, at)) {
    line.replace(at, 3, std::to_string(*param));
  }
  return line;
}

bool is_program(const std::string& name) {
  if (name.find('/') != std::string::npos) return true;
  const char* path = std::getenv("PATH");
  std::istringstream directories{path != nullptr ? path : ""};
  for (std::string directory; std::getline(directories, directory, ':');) {
    if (::access((directory + '/' + name).c_str(), X_OK) == 0) return true;
  }
  return false;
}

/// Plain words are run directly, so that a shell's start is timed only where one is needed.
std::vector<std::string> argv_for(const std::string& line) {
  std::vector<std::string> words;
  std::istringstream stream{line};
  for (std::string word; stream >> word;) words.push_back(word);
  const bool is_plain = line.find_first_of("|&;<>()$`\\\"'*?[#~{!\n") == std::string::npos;
  if (is_plain && !words.empty() && words[0].find('=') == std::string::npos &&
      is_program(words[0])) {
    return words;
  }
  return {"/bin/sh", "-c", line};
}

}  // namespace

std::size_t find_parameter(const std::string& line, std::size_t from) {
  const auto at = line.find("{n}", from);
  return at != std::string::npos && at > 0 && line[at - 1] == '$' ? find_parameter(line, at + 1)
                                                                  : at;
}

timed_command::timed_command(const std::string& line, std::optional<std::size_t> param)
    : line_{with_param(line, param)},
      command_{.argv = argv_for(line_), .streams = streams::discard},
      row_{line, param} {}

void timed_command::run_once(runtime& rt, const run_options& limits, bool is_warm_up) {
  auto done = rt.run(exec, command_, limits);
  if (!done) {
    auto& error = done.error();
    const bool is_cut_short = is_deadline(error) || error.kind == failure_kind::cancelled;
    if (is_cut_short && !runs_.empty()) return;  // The runs that finished stand.
    if (error.exit_code) {
      error.message += error.exit_code == 127 ? "; put each whole command in quotes"
                                              : "; run it alone to see its output";
    }
    name_the_limit(error, {"--timeout", "--memory"});
    return record_failure(row_, std::move(error), done.usage);
  }
  if (const auto killed = done.usage.leftovers_killed;
      killed > 0 && !std::exchange(has_warned_, true)) {
    complain(line_ + ": " + leftovers_notice(killed));
  }
  if (is_warm_up) return;
  runs_.push_back(done.usage);
  ++row_.repeats;
  row_.total += done.usage.wall;
  row_.trials_ns.push_back(static_cast<double>(done.usage.wall.count()));
  row_.peak_bytes = std::max(row_.peak_bytes, done.usage.peak_bytes);
}

measurement timed_command::row() const {
  auto whole = row_;
  if (!has_failed()) summarize_trials(whole);
  return whole;
}

std::vector<double> timed_command::seconds_of(std::chrono::nanoseconds usage::* part) const {
  std::vector<double> seconds;
  for (const auto& run : runs_) seconds.push_back(std::chrono::duration<double>{run.*part}.count());
  return seconds;
}

std::vector<std::size_t> timed_command::peaks() const {
  std::vector<std::size_t> bytes;
  for (const auto& run : runs_) bytes.push_back(run.peak_bytes);
  return bytes;
}

double timed_command::mean_cpu_ns() const { return mean_of(seconds_of(&usage::cpu)) * 1e9; }

nlohmann::ordered_json timed_command::more_fields() const {
  return {{"cpu_ns", or_null(runs_.empty() ? std::nullopt : std::optional{mean_cpu_ns()})},
          {"trials_peak_bytes", peaks()}};
}

nlohmann::ordered_json timed_command::as_hyperfine_result() const {
  const auto times = seconds_of(&usage::wall);
  const double system = mean_of(seconds_of(&usage::system_cpu));
  nlohmann::ordered_json result{{"command", line_},
                                {"mean", mean_of(times)},
                                {"stddev", or_null(deviation_of(times))},
                                {"median", median_of(times)},
                                {"user", std::max(mean_of(seconds_of(&usage::cpu)) - system, 0.0)},
                                {"system", system},
                                {"min", std::ranges::min(times)},
                                {"max", std::ranges::max(times)},
                                {"times", times},
                                {"memory_usage_byte", peaks()},
                                {"exit_codes", std::vector(times.size(), 0)}};
  if (row_.param) result["parameters"]["n"] = std::to_string(*row_.param);
  return result;
}

}  // namespace bulkhead::tools
