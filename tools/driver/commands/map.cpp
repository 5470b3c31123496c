#include <sys/resource.h>

#include "tools/driver/batch/batch.hpp"
#include "tools/driver/commands/commands.hpp"
#include "tools/driver/control/job_limits.hpp"
#include "tools/driver/input/misreadings.hpp"

namespace bulkhead::tools {
namespace {

struct map_options {
  job_limits limits;
  batch_policy policy;
  std::optional<std::size_t> jobs;
  std::size_t retries = 0;
  std::string input_file;
  bool nul_separated = false;
  std::optional<std::string> shell;
  bool dry_run = false;
  std::string results;
  bool resume = false;
  bool retry_failed = false;
  arguments words;
};

bool parse_map_options(const arguments& given, map_options& chosen) {
  command_line line{
      "Usage: bulkhead map [options] -- COMMAND [ARG...] [::: INPUT...]...\n\n"
      "Runs one job for each input: from after :::, from -a FILE, or from stdin.",
      "Placeholders: {} the input; {.} without its extension; {/} its base name; {//} its\n"
      "directory; {/.} its base name without the extension; {#} the job's number; {1}, {2}\n"
      "the value from one ::: list. With none, the input becomes the last argument.\n\n"
      "Exit status: 0 all ok; 1 a job failed; 124 the deadline passed; 125 wrong usage or no\n"
      "slot; 128+n interrupted by signal n.\n\n"
      "Examples:\n"
      "  bulkhead map --memory 64M --timeout 5 -- gzip -t ::: *.gz\n"
      "  bulkhead map --total-memory 80% -- xz -9f ::: *.tar\n"
      "  find . -name '*.png' -print0 | bulkhead map -0 -- convert {} {.}.jpg\n"
      "  bulkhead map -a cases.txt --results log.jsonl --resume --shell -- 'solve {} > {/.}.out'"};
  auto& style = chosen.policy.style;
  std::optional<std::size_t> retries, max_output;
  line.count("-j,-P,--jobs", chosen.jobs, 0, "jobs at once (default: the CPUs; 0: the slots)");
  line.path("-a,--arg-file", chosen.input_file, "read the inputs from a file, one on each line");
  line.flag("-0,--null", chosen.nul_separated, "inputs end with NUL, as from find -print0");
  line.flag("-k,--keep-order", style.keep_order, "print in the order of the inputs");
  line.flag("--tag", style.tag, "start each line of output with the input and a tab");
  line.flag("--json", style.json, "print a row of JSON for each job, with its output");
  line.flag("--shell", chosen.shell, default_shell,
            "run it with sh, or --shell=bash; inputs stay data");
  line.flag("--dry-run", chosen.dry_run, "print the commands instead of running them");
  line.flag("--fail-fast", chosen.policy.fail_fast, "stop everything at the first failure");
  line.count("--retries", retries, 0, "try a failed job this many more times");
  line.size("--max-output", max_output, "kept of each stream (default: all; with --json 1M)");
  line.path("--results", chosen.results, "keep a journal of finished jobs");
  line.flag("--resume", chosen.resume, "skip the jobs that the journal has");
  line.flag("--retry-failed", chosen.retry_failed, "resume, and rerun those that failed");
  chosen.limits.add_budget_to(line);
  chosen.limits.add_sharing_to(line);
  chosen.limits.add_to(line);
  auto words = line.parse(given, true);
  if (!words) return false;

  chosen.words = std::move(*words);
  chosen.retries = retries.value_or(0);
  chosen.resume = chosen.resume || chosen.retry_failed;
  style.quiet = chosen.limits.quiet;
  style.max_output = max_output.value_or(style.json ? default_row_output : unlimited_output);
  if (chosen.resume && chosen.results.empty()) {
    throw user_error{"--resume and --retry-failed need the journal: add --results FILE"};
  }
  return true;
}

std::size_t jobs_at_once(const map_options& chosen, const runtime_snapshot& found) {
  if (!found.jobserver_problem.empty() && !chosen.limits.quiet) {
    complain("not sharing make's jobs (--no-jobserver hides this): " + found.jobserver_problem);
  }
  if (chosen.jobs) return *chosen.jobs > 0 ? *chosen.jobs : found.slots;
  return found.jobserver_jobs > 0U ? *found.jobserver_jobs : usable_cpus();
}

int print_commands(job_source& source) {
  const bool is_shown = ::isatty(STDOUT_FILENO) == 1;
  while (const auto next = source.next()) {
    if (next->earlier_row) continue;
    arguments words;
    std::ranges::transform(next->argv, std::back_inserter(words), shell_quoted);
    print((is_shown ? printable(joined(words)) : joined(words)) + '\n');
  }
  return all_ok;
}

/// Raises the limit on descriptors as far as `jobs` need, or else lowers that. Comes after the
/// spawner's start, so that the jobs still inherit the limit as it was.
void fit_to_descriptors(std::size_t& jobs, inputs& from, bool quiet) {
  constexpr rlim_t for_each_job = 9;
  constexpr rlim_t for_the_rest = 256;
  rlimit limit{};
  if (::getrlimit(RLIMIT_NOFILE, &limit) != 0) return;
  const rlim_t wanted = for_each_job * std::min(jobs, 1_MiB) + for_the_rest;
  limit.rlim_cur = std::max(limit.rlim_cur, std::min(wanted, limit.rlim_max));
  ::setrlimit(RLIMIT_NOFILE, &limit);

  const auto room = limit.rlim_cur - std::min(for_the_rest, limit.rlim_cur / 2);
  const auto most = std::max<std::size_t>(room / for_each_job, 1);
  if (jobs <= most) return;
  jobs = most;
  if (quiet || from.count().value_or(most + 1) <= most) return;
  complain("there are descriptors for " + std::to_string(most) +
           " jobs at once, so the others wait their turn; raise `ulimit -n` for more");
}

}  // namespace

int map_command(const arguments& given) {
  map_options chosen;
  if (!parse_map_options(given, chosen)) return all_ok;
  auto lists = inputs::split_off(chosen.words);
  if (chosen.words.empty()) {
    throw user_error{"no command; write it like: bulkhead map -- gzip -t ::: a.gz b.gz"};
  }
  const auto& program = chosen.words.front();
  if (!chosen.shell && program.find(' ') < program.find('/') &&
      ::access(program.c_str(), F_OK) != 0) {
    throw user_error{"no program is called '" + program +
                     "'; pass its words apart, or add --shell"};
  }
  // First, since it opens any standard stream that is closed before a file can take its number.
  auto rt = chosen.limits.make_runtime(chosen.jobs);
  inputs from{std::move(lists), chosen.input_file, chosen.nul_separated};
  job_template each{{chosen.words, from.width(), chosen.shell}};
  chosen.limits.hand_over_paths(each, from.width());
  auto options = chosen.limits.for_run(jobs_at_once(chosen, rt.snapshot()));
  options.retry = {.attempts = std::min(chosen.retries, 1_GiB) + 1};
  if (!chosen.limits.quiet)
    std::ranges::for_each(likely_misreadings(chosen.words, chosen.shell), complain);
  if (!chosen.dry_run) {
    chosen.limits.check(rt);
    fit_to_descriptors(options.concurrency, from, chosen.limits.quiet);
  }

  std::optional<journal> results;
  if (!chosen.results.empty()) results.emplace(chosen.results, chosen.resume, chosen.dry_run);
  if (results && options.memory_up_to) {
    const auto usual = results->recorded().usual_cap();
    options.memory = std::clamp(usual, *options.memory, chosen.limits.largest_cap());
  }
  scoreboard score;
  job_source source{from, each, results ? &*results : nullptr, chosen.retry_failed, score};
  if (from.reads_terminal()) {
    complain("reading inputs from the terminal, one on each line; Ctrl-D ends them");
    chosen.policy.style.quiet = true;
  }
  if (chosen.dry_run) return print_commands(source);

  if (terminal{STDERR_FILENO}) score.set_total(from.count());
  interrupts signals{rt};
  chosen.policy.largest_cap = options.memory_up_to ? chosen.limits.largest_cap() : 0;
  return batch{chosen.policy, source, score, results ? &*results : nullptr, signals}.run(rt,
                                                                                         options);
}

}  // namespace bulkhead::tools
