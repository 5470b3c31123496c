#include "tools/driver/commands/commands.hpp"
#include "tools/driver/commands/foreign_options.hpp"
#include "tools/driver/control/interrupts.hpp"
#include "tools/driver/control/job_limits.hpp"
#include "tools/driver/control/terminal_state.hpp"
#include "tools/driver/input/replayed_input.hpp"
#include "tools/driver/job/job.hpp"

namespace bulkhead::tools {
namespace {

/// A shell reports a child that was killed as 128 + n. One that Bulkhead ends may exit with any
/// code.
bool had_a_process_killed(const job& finished) {
  const auto& error = finished.error;
  return finished.cost.leftovers_killed > 0 ||
         (error && (error->kind != failure_kind::runtime_error || error->signal ||
                    error->exit_code > by_signal));
}

int exit_status_of(const failure& error, const job_limits& limits) {
  const auto own_status = [&](int otherwise) {
    return error.signal ? by_signal + *error.signal : error.exit_code.value_or(otherwise);
  };
  switch (error.kind) {
    case failure_kind::timeout:
    case failure_kind::cpu_time_exceeded:
      // As in timeout(1), which tells of SIGKILL in any case.
      return limits.preserves_status || limits.first_signal() == SIGKILL ? own_status(out_of_time)
                                                                         : out_of_time;
    case failure_kind::memory_exceeded:
    case failure_kind::process_limit_exceeded:
      return by_signal + SIGKILL;
    case failure_kind::runtime_error:
      return own_status(own_failure);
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

/// As in `timeout 10 make`.
bool lacks_timeout_option(const failure& error, const arguments& argv) {
  return error.kind == failure_kind::start_failed && argv.size() > 1 &&
         parse_duration(argv.front());
}

void print_streams(const job& finished) {
  for (const auto& [fd, stream] :
       {std::pair{STDOUT_FILENO, &finished.out}, {STDERR_FILENO, &finished.err}}) {
    const auto put = [fd = fd](std::string_view piece) { return write_all(fd, piece); };
    if (!stream->read(stream->size(), put)) fail_to("write the output");
  }
}

}  // namespace

int run_command(const arguments& given) {
  command_line line{
      "Usage: bulkhead run [options] -- COMMAND [ARG...]\n"
      "Runs one command, with its streams, terminal and open files passed through.",
      "Exit status: the command's own; 124 timeout; 125 wrong usage or no slot;\n"
      "126 not executable; 127 not found; 128+n signal n; 137 memory_exceeded.\n\n"
      "Examples:\n"
      "  bulkhead run --memory 2G --timeout 10m -- make test\n"
      "  bulkhead run --confine --allow-read in.pdf -- pdftotext in.pdf -"};
  job_limits limits;
  bool json = false;
  std::optional<std::size_t> max_output;
  std::optional<std::size_t> jobs;
  limits.add_to(line);
  limits.add_signals_to(line);
  limits.add_sharing_to(line);
  line.count("-j,--jobs", jobs, 1, "with --jobserver: the jobs to share (default: the CPUs)");
  line.group("Output");
  line.flag("--json", json, "print one row of JSON, with the output inside it");
  line.size("--max-output", max_output,
            "with --json: how much of each stream to keep (default 1M)");
  line.common({"--memory", "--timeout", "--signal", "--kill-grace", "--preserve-status",
               "--memory-up-to", "--confine", "--json", "--quiet"});
  answer_for_timeout(line);
  const auto argv = line.parse(given, true);
  if (!argv) return all_ok;
  if (argv->empty()) throw user_error{"no command; write it like: bulkhead run -- sleep 1"};
  if (max_output && !json) throw user_error{"--max-output needs --json: output passes through"};

  if (jobs && !limits.offers_jobserver()) throw user_error{"-j needs --jobserver: run has one job"};

  std::function<void()> on_outgrown;
  const auto on_event = [&](const worker_event& event) {
    const bool hit_cap = event.verdict && event.verdict->kind == failure_kind::memory_exceeded;
    if (hit_cap && on_outgrown && event.usage.cap_bytes < limits.largest_cap()) on_outgrown();
  };
  auto rt = limits.make_runtime(jobs, {.on_event = on_event});
  limits.check(rt);
  auto options = limits.for_run(jobs.value_or(usable_cpus()));
  // Only the last attempt's output is kept, but a person would rather watch them all.
  const bool holds_output = options.memory_up_to && !json && ::isatty(STDOUT_FILENO) != 1;
  const bool is_timed = options.timeout || options.deadline != no_deadline;
  using use = interrupts::terminal_use;
  interrupts signals{rt, is_timed ? use::shared_and_timed : use::shared};
  const terminal_state before;
  std::optional<replayed_input> input;
  if (options.memory_up_to) {
    input.emplace();
    on_outgrown = [&] {
      before.restore();
      if (signals.job_got_ctrl_c()) return signals.request_stop();
      if (::isatty(STDIN_FILENO) == 1)
        complain("starting it again with a larger cap; anything typed must be typed again");
      input->rewind();
    };
  }
  job only{.argv = *argv, .limits = time_limits::of(options)};
  options.stop = signals.token();
  options.max_output = json ? max_output.value_or(default_row_output) : unlimited_output;
  options.on_output = [&](const output_chunk& chunk) { only.take_output(chunk); };
  options.on_rerun = [&](const rerun_event& ended) { only.earlier.add(ended); };
  only.settle(rt.run(exec,
                     {.argv = *argv,
                      .streams = json || holds_output ? streams::inherit_input : streams::inherit,
                      .memory = only.reads_a_pipe() ? limits.largest_cap() : 0},
                     options));

  if (had_a_process_killed(only)) before.restore();
  signals.stop_listening();  // Printing can block, and signals must work as usual then.
  if (json) print(only.row(options.max_output));
  if (holds_output) print_streams(only);
  if (only.cost.attempts > 1 && !json && !limits.quiet) {
    complain("ran it " + std::to_string(only.cost.attempts) + " times, last under a cap of " +
             format_size(only.cost.cap_bytes));
  }
  if (const auto lost = input ? input->loss() : ""; !lost.empty()) {
    throw user_error{"cannot pass on the input: " + lost};
  }
  if (const auto killed = only.leftovers_to_report(); killed > 0 && !json) {
    complain(leftovers_notice(killed));
  }
  if (!only.loss().empty()) throw user_error{"cannot keep the job's output: " + only.loss()};
  if (!only.error) return all_ok;
  const bool needs_words = !speaks_for_itself(*only.error) || only.failed_after_a_cap();
  if (!json && needs_words) complain(to_string(*only.error));
  if (!json && !limits.quiet && lacks_timeout_option(*only.error, *argv)) {
    complain("for a time limit, write --timeout " + argv->front());
  }
  if (signals.happened()) return signals.exit_status();
  const bool was_stopped =
      only.error->signal == SIGINT || only.error->kind == failure_kind::cancelled;
  return was_stopped && signals.job_got_ctrl_c() ? by_signal + SIGINT + fatally
                                                 : exit_status_of(*only.error, limits);
}

}  // namespace bulkhead::tools
