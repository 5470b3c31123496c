#include <termios.h>

#include "tools/driver/commands/commands.hpp"
#include "tools/driver/control/interrupts.hpp"
#include "tools/driver/control/job_limits.hpp"
#include "tools/driver/job/job.hpp"

namespace bulkhead::tools {
namespace {

/// An editor or a shell that is killed cannot put the terminal back as it found it.
class terminal_state {
 public:
  terminal_state()
      : ours_{::tcgetpgrp(STDIN_FILENO) == ::getpgrp() && ::tcgetattr(STDIN_FILENO, &modes_) == 0} {
  }

  void restore() const {
    const pid_t foreground = ::tcgetpgrp(STDIN_FILENO);
    // After Ctrl-Z and `bg` the terminal is the shell's, which is alive.
    if (!ours_ || (foreground != ::getpgrp() && (::kill(-foreground, 0) == 0 || errno != ESRCH))) {
      return;
    }
    ::tcsetpgrp(STDIN_FILENO, ::getpgrp());
    ::tcsetattr(STDIN_FILENO, TCSANOW, &modes_);
  }

 private:
  termios modes_{};
  bool ours_;
};

int exit_status_of(const failure& error) {
  switch (error.kind) {
    case failure_kind::timeout:
    case failure_kind::cpu_time_exceeded:
      return out_of_time;
    case failure_kind::memory_exceeded:
    case failure_kind::process_limit_exceeded:
      return by_signal + SIGKILL;
    case failure_kind::runtime_error:
      return error.signal ? by_signal + *error.signal : error.exit_code.value_or(own_failure);
    case failure_kind::start_failed:
      return error.exit_code == 126 || error.exit_code == 127 ? *error.exit_code : own_failure;
    default:
      return own_failure;
  }
}

/// A shell is as silent about these.
bool speaks_for_itself(const failure& error) {
  return error.kind == failure_kind::cancelled ||
         (error.kind == failure_kind::runtime_error &&
          (error.exit_code || error.signal == SIGINT || error.signal == SIGPIPE));
}

}  // namespace

int run_command(const arguments& given) {
  command_line line{
      "Usage: bulkhead run [options] -- COMMAND [ARG...]\n\n"
      "Runs one command, with its streams, terminal and open files passed through.",
      "Exit status: the command's own; 124 timeout; 125 wrong usage or no slot;\n"
      "126 not executable; 127 not found; 128+n signal n; 137 memory_exceeded.\n\n"
      "Examples:\n"
      "  bulkhead run --memory 2G --timeout 10m -- make test\n"
      "  bulkhead run --confine --allow-read upload.pdf -- pdftotext upload.pdf -"};
  job_limits limits;
  bool json = false;
  std::optional<std::size_t> max_output;
  limits.add_to(line);
  line.flag("--json", json, "print one row of JSON, with the output inside it");
  line.size("--max-output", max_output,
            "with --json: how much of each stream to keep (default 1M)");
  const auto argv = line.parse(given, true);
  if (!argv) return all_ok;
  if (argv->empty()) throw user_error{"no command; write it like: bulkhead run -- sleep 1"};
  if (max_output && !json) throw user_error{"--max-output needs --json: output passes through"};

  auto rt = limits.make_runtime(1);
  limits.check(rt);
  auto options = limits.for_run();
  const bool is_timed = options.timeout || options.deadline != no_deadline;
  using use = interrupts::terminal_use;
  interrupts signals{rt, is_timed ? use::shared_and_timed : use::shared};
  const terminal_state before;
  job only{.argv = *argv};
  options.stop = signals.token();
  options.max_output = max_output.value_or(default_row_output);
  options.on_output = [&](const output_chunk& chunk) { only.take_output(chunk); };
  only.settle(rt.run(
      exec, {.argv = *argv, .streams = json ? streams::inherit_input : streams::inherit}, options));

  if (only.error && only.error->signal) before.restore();
  signals.stop_listening();  // Printing can block, and signals must work as usual then.
  if (json) print(only.row(options.max_output));
  if (const auto killed = only.cost.leftovers_killed; killed > 0 && !json) {
    complain(leftovers_notice(killed));
  }
  if (!only.loss().empty()) throw user_error{"cannot keep the job's output: " + only.loss()};
  if (!only.error) return all_ok;
  if (!json && !speaks_for_itself(*only.error)) complain(to_string(*only.error));
  if (signals.happened()) return signals.exit_status();
  const bool died_of_ctrl_c = only.error->signal == SIGINT && signals.job_got_ctrl_c();
  return exit_status_of(*only.error) + (died_of_ctrl_c ? fatally : 0);
}

}  // namespace bulkhead::tools
