#include "tools/driver/job/job.hpp"

#include <fcntl.h>

#include <charconv>
#include <csignal>

#include <fmt/format.h>

#include "tools/common/rows.hpp"
#include "tools/common/text.hpp"
#include "tools/common/verdicts.hpp"

namespace bulkhead::tools {

std::string leftovers_notice(std::size_t killed) {
  return "killed " + std::to_string(killed) +
         (killed == 1 ? " leftover process" : " leftover processes") +
         " that outlived the command; end a script with 'wait', or allow more time with --linger";
}

std::string job::command_line() const {
  std::vector<std::string> words;
  std::ranges::transform(argv, std::back_inserter(words), shell_quoted);
  return joined(words);
}

void job::take_output(const output_chunk& chunk) {
  if (std::exchange(attempt, chunk.attempt) != chunk.attempt) {
    out.clear();
    err.clear();
  }
  (chunk.is_stderr ? err : out).append(chunk.bytes);
  if (chunk.is_stderr) earlier.take_stderr(chunk.bytes);
}

void job::settle(outcome<output> ended) {
  cost = ended.usage;
  ended_at = std::chrono::system_clock::now();
  take_output({.attempt = cost.attempts});  // The last one may have written nothing.
  truncated = (ended ? *ended : ended.error().output).truncated || !loss().empty();
  error.reset();
  if (ended) return check_results();
  error = std::move(ended.error());
  error->index.reset();
  if (!failed_after_a_cap()) return;
  error->message += ", after an earlier attempt was killed at its " +
                    format_size(earlier.cap_reached()) +
                    " cap; if what that left behind is in the way, remove it and start from a "
                    "larger --memory, or make the job safe to repeat";
}

/// A node fails a job that has not made what is to be fetched, and so must this machine.
void job::check_results() {
  for (const auto& path : fetch) {
    if (error || !cost.node.empty() || ::access(path.c_str(), F_OK) == 0) continue;
    error =
        failure{.message = "it succeeded, but did not make '" + path + "', which --fetch names"};
  }
}

bool job::was_cut_short() const {
  return error && (error->kind == failure_kind::cancelled || is_deadline(*error));
}

bool job::runs_again_on_resume() const {
  return was_cut_short() || (error && error->kind == failure_kind::node_lost) || !loss().empty();
}

bool job::looks_killed_from_outside() const {
  if (!error) return false;
  if (error->kind != failure_kind::runtime_error && error->kind != failure_kind::start_failed) {
    return false;
  }
  // It has no status if the helper that started it was killed first.
  if (!error->signal && !error->exit_code) return error->kind == failure_kind::runtime_error;
  // A shell passes on the signal that ended its command as 128 + n.
  const int signal = error->signal.value_or(error->exit_code.value_or(0) - by_signal);
  return signal == SIGTERM || signal == SIGKILL || signal == SIGINT || signal == SIGHUP;
}

bool job::reads_a_pipe() const {
  return std::ranges::any_of(argv, [](std::string_view word) {
    for (const std::string_view folder : {"/dev/fd/", "/proc/self/fd/"}) {
      for (auto at = word.find(folder); at != word.npos; at = word.find(folder, at + 1)) {
        int fd = -1;
        std::from_chars(word.data() + at + folder.size(), word.data() + word.size(), fd);
        if (fd > STDERR_FILENO && ::fcntl(fd, F_GETFD) == 0 && ::lseek(fd, 0, SEEK_CUR) < 0)
          return true;
      }
    }
    return false;
  });
}

std::string job::row(std::size_t most) const {
  if (earlier_row) return *earlier_row;
  const bool ran = cost.mechanism != mechanism::none;
  const auto if_ran = [&](auto value) {
    return or_null(ran ? std::optional{value} : std::nullopt);
  };
  using seconds = std::chrono::duration<double>;

  auto json = new_row("job");
  json["index"] = index;
  json["input"] = nullptr;
  if (input) put_bytes(json, "input", *input);
  json["argv"] = argv;
  if (!std::ranges::all_of(argv, is_utf8)) {
    for (const auto& word : argv) json["argv_base64"].push_back(to_base64(word));
  }
  json["status"] = status_of(error);
  json["exit_code"] = or_null(error ? error->exit_code : 0);
  json["signal"] = or_null(error ? error->signal : std::nullopt);
  json["message"] = or_null(error ? std::optional{error->message} : std::nullopt);
  json["wall_s"] = if_ran(seconds{cost.wall}.count());
  json["cpu_s"] = if_ran(seconds{cost.cpu}.count());
  json["peak_bytes"] = if_ran(cost.peak_bytes);
  json["mechanism"] = if_ran(to_string(cost.mechanism));
  put_bytes(json, "stdout", out.head(most));
  put_bytes(json, "stderr", err.head(most));
  json["truncated"] = truncated || out.size() > most || err.size() > most;
  if (cost.leftovers_killed > 0) json["leftovers_killed"] = cost.leftovers_killed;
  if (was_cut_short()) json["cut_off"] = true;
  if (cost.attempts > 1) json["attempts"] = cost.attempts;
  earlier.put_into(json, limits);
  if (cost.cap_bytes > 0) json["cap_bytes"] = cost.cap_bytes;
  if (error) put_limit(json, *error, limits);
  if (input)
    json["node"] = or_null(cost.node.empty() ? std::nullopt : std::optional{cost.node.str()});
  if (input) json["ended_at"] = seconds{ended_at.time_since_epoch()}.count();
  if (replaces_failure) json["replaces_failure"] = true;
  for (const auto key : keys) json["keys"].push_back(fmt::format("{:016x}", key));
  return json_line(json);
}

}  // namespace bulkhead::tools
