#include "tools/driver/timing/timed_command.hpp"

#include <unistd.h>

#include <sstream>

#include <fmt/format.h>

#include "tools/common/io.hpp"
#include "tools/common/text.hpp"
#include "tools/common/verdicts.hpp"
#include "tools/driver/job/job.hpp"
#include "tools/measure/advice.hpp"
#include "tools/measure/ladder.hpp"
#include "tools/measure/statistics.hpp"

namespace bulkhead::tools {
namespace {

bool is_cut_short(const failure& error) {
  return is_deadline(error) || error.kind == failure_kind::cancelled;
}

/// As a shell would give it; nothing if a limit or a failure to start is what ended the command.
std::optional<int> own_status(const failure& error) {
  if (error.kind != failure_kind::runtime_error) return std::nullopt;
  return error.signal ? by_signal + *error.signal : error.exit_code;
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

timed_command::timed_command(const contender& which, std::optional<std::size_t> param,
                             const timing_rules& rules)
    : rules_{rules},
      lines_{which.at(param)},
      command_{.argv = argv_for(lines_.line), .streams = streams::discard},
      row_{.name = which.name(), .param = param, .node = rules.node} {}

void timed_command::set_up() {
  // Its runs will be refused, and leave nothing to clean up.
  if (rules_.is_out_of_time()) lines_.cleanup.clear();
  untimed_ = std::make_unique<untimed_commands>(rules_.rt, rules_.limits);
  if (!run_untimed("--setup", lines_.setup)) untimed_.reset();
}

void timed_command::clean_up() {
  if (!untimed_) return;
  if (const auto error = untimed_->run("--cleanup", lines_.cleanup)) {
    complain(is_cut_short(*error)
                 ? "--cleanup " + shell_quoted(lines_.cleanup) + " was cut off; run it yourself"
                 : error->message);
    has_untimed_failure_ = true;
  }
  untimed_.reset();
}

bool timed_command::run_untimed(const std::string& option, const std::string& line) {
  auto error = untimed_->run(option, line);
  if (!error) return true;
  if (!is_cut_short(*error)) has_untimed_failure_ = true;
  fail(std::move(*error), {});
  return false;
}

void timed_command::fail(failure error, const usage& cost) {
  if (is_cut_short(error) && !runs_.empty()) return;  // The runs that finished stand.
  if (has_worked_ && !is_cut_short(error)) {
    error.message =
        fmt::format("failed in {} {} of {}: {}", current_.is_warm_up ? "warm-up" : "run",
                    current_.number, current_.of, error.message);
  }
  record_failure(row_, std::move(error), cost);
}

void timed_command::warn_once(bool& has_warned, const std::string& message) {
  if (std::exchange(has_warned, true)) return;
  rules_.progress.clear();
  complain(lines_.name() + ": " + message);
}

void timed_command::run_once(run_number which) {
  current_ = which;
  if (!run_untimed("--prepare", lines_.prepare)) return;
  auto done = rules_.rt.run(exec, command_, rules_.limits);
  const auto status = done ? 0 : own_status(done.error());
  if (!done && !(status && rules_.ignores_failure)) {
    auto& error = done.error();
    name_the_limit(error, {"--timeout", "--memory"});
    if (error.exit_code == 127 && !has_worked_) {
      error.message += "; put each whole command in quotes";
    } else if (error.exit_code) {
      // Run alone, one that fails now and then would most likely work.
      error.message += has_worked_ ? "; add 2>log to the command to see its output"
                                   : "; run it alone to see its output";
      if (status) error.message += ", or pass -i to time it anyway";
    }
    return fail(std::move(error), done.usage);
  }
  if (!done) warn_once(warned_of_status_, done.error().message + ", which -i ignores");
  if (done.usage.leftovers_killed > 0) {
    warn_once(warned_of_leftovers_, leftovers_notice(done.usage.leftovers_killed));
  }
  has_worked_ = true;
  if (which.is_warm_up) return;
  runs_.push_back(done.usage);
  exit_codes_.push_back(status.value_or(0));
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
          {"trials_peak_bytes", peaks()},
          {"exit_codes", exit_codes_},
          {"parameters", lines_.parameters}};
}

nlohmann::ordered_json timed_command::as_hyperfine_result() const {
  const auto times = seconds_of(&usage::wall);
  const double system = mean_of(seconds_of(&usage::system_cpu));
  nlohmann::ordered_json result{{"command", lines_.line},
                                {"mean", mean_of(times)},
                                {"stddev", or_null(deviation_of(times))},
                                {"median", median_of(times)},
                                {"user", std::max(mean_of(seconds_of(&usage::cpu)) - system, 0.0)},
                                {"system", system},
                                {"min", std::ranges::min(times)},
                                {"max", std::ranges::max(times)},
                                {"times", times},
                                {"memory_usage_byte", peaks()},
                                {"exit_codes", exit_codes_}};
  if (!lines_.parameters.empty()) result["parameters"] = lines_.parameters;
  return result;
}

}  // namespace bulkhead::tools
