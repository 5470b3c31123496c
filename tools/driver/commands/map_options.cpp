#include "tools/driver/commands/map_options.hpp"

#include <charconv>
#include <cmath>

#include "tools/common/node_options.hpp"
#include "tools/driver/commands/foreign_options.hpp"

namespace bulkhead::tools {
namespace {

constexpr const char* map_usage =
    "Usage: bulkhead map [options] -- COMMAND [ARG...] [::: INPUT...]...\n"
    "Runs one job for each input: from after :::, from -a FILE, or from stdin.";

constexpr const char* map_epilogue =
    R"(Lists: several give every combination. ::: WORDS and :::: FILES each begin one,
and :::+ and ::::+ link it to the one before.

Placeholders: {} the input; {.} without its extension; {/} its base name;
{//} its directory; {/.} its base name without the extension; {1}, {-1}, {name}
one list or column; {#} the job's number; {%} its slot. With none, the input
becomes the last argument.

Exit status: 0 all ok; 1 a job failed; 124 the deadline passed; 125 wrong usage
or no slot; 128+n interrupted by signal n.

Examples:
  bulkhead map --memory 64M --timeout 5 -- gzip -t ::: *.gz
  bulkhead map --total-memory 80% -- xz -9f ::: *.tar
  find . -name '*.c' -print0 | bulkhead map -0 -X -- grep -H TODO
  bulkhead map --csv --header -a runs.csv -- ./train --rate {rate} {data}
  bulkhead map --ssh a,b --send {} --fetch {}.xz -- xz ::: *.tar
  bulkhead map --pipe -k -- gzip < large > large.gz
  bulkhead map -a cases --results log --resume --shell -- 'solve {} > {/.}.out')";

/// The options as they were typed, where that differs from what they come to.
struct typed_options : map_options {
  bool is_piped = false;
  bool inputs_are_commands = false;
  bool fail_fast = false;
  std::optional<std::size_t> more_tries;
  std::optional<std::size_t> max_output;
  std::optional<std::chrono::nanoseconds> delay;
  bool nul_separated = false;
  std::optional<double> percent_of_cpus;
  node_options nodes;
};

void refuse_if(bool is_wrong, const std::string& message) {
  if (is_wrong) throw user_error{message};
}

void take_jobs(const std::string& text, typed_options& chosen) {
  chosen.percent_of_cpus.reset();
  if (!text.ends_with('%')) {
    refuse_if(text == "+0", "'+0' is not a number of jobs; leave -j out, or write it like 100%");
    chosen.jobs = parse_count(text, 0);
    return;
  }
  double percent = 0;
  const char* const sign = &text.back();
  refuse_if(
      std::from_chars(text.data(), sign, percent).ptr != sign || !(percent > 0 && percent < 1e9),
      "'" + text + "' is not a percentage above 0; write it like 50% or 200%");
  chosen.percent_of_cpus = percent;
  chosen.jobs =
      static_cast<std::size_t>(std::ceil(static_cast<double>(usable_cpus()) * percent / 100));
}

void add_input_options(command_line& line, typed_options& chosen) {
  auto& plan = chosen.inputs;
  line.group("Inputs");
  line.text("-a,--arg-file", "FILE", "read inputs from a file, one on each line",
            [&](const std::string& path) {
              refuse_if(path.empty(), "the file name is empty");
              plan.lists.push_back({path});
            });
  line.flag("-0,--null", chosen.nul_separated, "inputs end with NUL, as from find -print0");
  line.text("-d,--delimiter", "CHAR", "inputs end with this, and are taken exactly",
            [&](const std::string& text) { plan.format.delimiter = parse_delimiter(text); });
  line.count("-n,--max-args", plan.most, 0, "inputs for each job; with --pipe, lines");
  line.flag("-X,--xargs", plan.fills_commands, "as many inputs as fit, spread over the jobs");
  line.flag("-r,--no-run-if-empty", chosen.skips_empty_input, "no notice if there are no inputs");
  line.flag("--pipe", chosen.is_piped, "give jobs blocks of whole lines on their stdin");
  line.size("--block", plan.block, "with --pipe: the size of a block (default 1M)");
}

void add_column_options(command_line& line, input_format& format) {
  line.group("Columns");
  line.text("--colsep", "TEXT", "split inputs into {1}, {2}... at this: , or '\\t'",
            [&](const std::string& text) { format.separator = parse_separator(text); });
  line.flag("--csv", format.is_csv, "inputs are rows of CSV: {1}, {2}...");
  line.flag("--header", format.has_header,
            "the first line names the columns, for {name}; with --pipe, it begins each block");
}

void add_command_options(command_line& line, typed_options& chosen) {
  line.group("The command");
  line.flag("--shell", chosen.recipe.style.shell, default_shell,
            "run it with sh, or --shell=bash; inputs stay data");
  line.flag("--commands", chosen.inputs_are_commands, "each input is itself a shell command");
  line.text("-I,--placeholder", "TEXT", "what stands for the input, in place of {}",
            [&](const std::string& text) {
              refuse_if(text.empty(), "the text is empty; write it like -I %");
              chosen.recipe.syntax.input_text = text;
            });
  line.flag("--dry-run", chosen.dry_run, "print the commands instead of running them");
}

void add_output_options(command_line& line, typed_options& chosen) {
  auto& style = chosen.policy.style;
  line.group("Output");
  line.flag("-k,--keep-order", style.keep_order, "print in the order of the inputs");
  line.flag("--tag", style.tag, "start each line of output with the input and a tab");
  line.flag("--line-buffer", style.is_live, "print whole lines while the jobs run");
  line.flag("--verbose", chosen.policy.announces_commands,
            "print each command on stderr as it starts");
  line.flag("--json", style.json, "print a row of JSON for each job, with its output");
  line.size("--max-output", chosen.max_output,
            "kept of each stream (default: all; with --json 1M)");
}

void add_control_options(command_line& line, typed_options& chosen) {
  line.group("Starting, stopping and resuming");
  line.text("-j,-P,--jobs", "N", "jobs at once: 4, 50% of the CPUs (default 100%)",
            [&](const std::string& text) { take_jobs(text, chosen); });
  line.time("--delay", chosen.delay, "least time from one job's start to the next", true);
  line.text("--halt", "RULE", "stop early: now,fail=1; soon,fail=3; now,success=1",
            [&](const std::string& text) { chosen.policy.halt = halt_rule::parse(text); });
  line.flag("--fail-fast", chosen.fail_fast, "stop everything at the first failure");
  line.count("--retries", chosen.more_tries, 0, "try a failed job this many more times");
  line.path("--results", chosen.results, "keep a journal of finished jobs");
  line.flag("--resume", chosen.resume, "skip the jobs that the journal has");
  line.flag("--retry-failed", chosen.retry_failed, "resume, and rerun those that failed");
}

void add_node_options(command_line& line, typed_options& chosen) {
  chosen.nodes.add_to(line);
  line.paths("--send", chosen.recipe.send, "copy this to each job's node; {} works; repeats");
  line.paths("--fetch", chosen.recipe.fetch, "copy this file back if the job succeeds; likewise");
}

void settle_nodes(typed_options& chosen) {
  chosen.nodes.apply_to(chosen.where);
  refuse_if(
      chosen.where.nodes.empty() && !(chosen.recipe.send.empty() && chosen.recipe.fetch.empty()),
      "--send and --fetch are for nodes; add --ssh, --ssh-file, --slurm or --launcher, or "
      "drop them");
  if (!chosen.percent_of_cpus) chosen.jobs_per_node = chosen.jobs;
  for (auto& one : chosen.where.nodes)
    one.workers_per_cpu = chosen.percent_of_cpus.value_or(100) / 100;
}

void settle_pipe(typed_options& chosen) {
  auto& plan = chosen.inputs;
  refuse_if(plan.block && !chosen.is_piped, "--block is the size of --pipe's blocks; add --pipe");
  if (!chosen.is_piped) return;
  refuse_if(plan.lists.size() > 1 || !plan.lists.front().path,
            "--pipe cuts up one stream; give it on stdin, or with one -a FILE");
  refuse_if(plan.fills_commands || plan.format.separator || plan.format.is_csv ||
                chosen.inputs_are_commands || !chosen.recipe.syntax.input_text.empty(),
            "--pipe gives lines to a job's stdin, so -X, -I, --colsep, --csv and --commands, which "
            "make arguments of them, do not go with it");
  refuse_if(plan.block && plan.most, "--block and -n both say how large a block is; give one");
  refuse_if(plan.most == 0U, "-n 0 would leave --pipe's blocks empty; write it like -n 1000");
  plan.block = plan.block.value_or(1_MiB);
  refuse_if(plan.block == 0U || plan.block > largest_block,
            "--block must be from 1 byte to " + format_size(largest_block) + "; write it like 10M");
  chosen.recipe.syntax.columns.count = 0;
}

void settle_inputs(typed_options& chosen) {
  auto& plan = chosen.inputs;
  auto& format = plan.format;
  split_off_lists(chosen.recipe.command, plan.lists);
  if (plan.lists.empty()) plan.lists.push_back({"-"});
  refuse_if(chosen.nul_separated && format.delimiter.value_or('\0') != '\0',
            "-0 and -d both say what ends an input; give one");
  if (chosen.nul_separated) format.delimiter = '\0';
  refuse_if(format.is_csv && format.delimiter,
            "the rows of --csv are lines, so -0 and -d do not go with it; --colsep names what is "
            "between the cells");
  refuse_if(format.is_csv && format.separator &&
                (format.separator->text.empty() || format.separator->text.starts_with('"')),
            "--csv needs a fixed separator that is no quote; write it like --colsep ';'");
  if (!chosen.limits.quiet) format.notice = complain;
  settle_pipe(chosen);

  auto& recipe = chosen.recipe;
  recipe.style.appends = !chosen.is_piped && recipe.syntax.input_text.empty() && plan.most != 0U;
  recipe.style.repeats = plan.fills_commands;
  if (plan.most == 0U) plan.most = 1;
  if (!plan.fills_commands) recipe.syntax.rows = plan.most.value_or(1);
  chosen.policy.has_bulky_jobs = chosen.is_piped || plan.fills_commands || plan.most > 100U;
}

/// `sh -c 'a {}'` would become `sh -c 'a 1' 'a 2'`, which runs only the first.
bool would_repeat_a_script(const job_recipe& recipe) {
  const auto& words = recipe.command;
  const auto input = recipe.syntax.input_text.empty() ? "{}" : recipe.syntax.input_text;
  const auto is_script = [&](const std::string& option, const std::string& word) {
    return option.starts_with('-') && option.ends_with('c') && option.size() <= 4 &&
           word.find(' ') != word.npos && word.find(input) != word.npos;
  };
  return recipe.style.repeats && !recipe.style.shell &&
         std::ranges::adjacent_find(words, is_script) != words.end();
}

void settle_command(typed_options& chosen) {
  auto& recipe = chosen.recipe;
  auto& shell = recipe.style.shell;
  if (chosen.inputs_are_commands) {
    refuse_if(!recipe.command.empty(),
              "with --commands the inputs are the commands; list them after :::, or in -a FILE");
    refuse_if(chosen.inputs.fills_commands || chosen.inputs.most > 1U ||
                  chosen.inputs.format.is_table() || !recipe.syntax.input_text.empty(),
              "--commands runs each input as it is, so -n, -X, -I and columns do not go with it");
    shell = shell.value_or(default_shell);
    return;
  }
  refuse_if(recipe.command.empty(),
            "no command; write it like: bulkhead map -- gzip -t ::: a.gz b.gz, or pass --commands "
            "if the inputs are commands");
  const auto& program = recipe.command.front();
  refuse_if(chosen.inputs.format.has_header && program == ":",
            "--header takes no value here; leave out the ':'");
  refuse_if(!shell && program.find(' ') < program.find('/') &&
                !(chosen.inputs.format.has_header && program.starts_with('{')) &&
                ::access(program.c_str(), F_OK) != 0,
            "no program is called '" + program + "'; pass its words apart, or add --shell");
  refuse_if(would_repeat_a_script(recipe),
            "-X would repeat the script after -c for each input; use --shell instead");
}

void settle_control(typed_options& chosen) {
  auto& policy = chosen.policy;
  refuse_if(chosen.fail_fast && policy.halt.count > 0,
            "--fail-fast is --halt now,fail=1; give one of them");
  if (chosen.fail_fast) policy.halt = {.count = 1};
  policy.delay = chosen.delay.value_or(std::chrono::nanoseconds{});
  policy.preserves_status = chosen.limits.preserves_status;
  chosen.retries = chosen.more_tries.value_or(0);
  chosen.resume = chosen.resume || chosen.retry_failed;
  refuse_if(chosen.resume && chosen.results.empty(),
            "--resume and --retry-failed need the journal: add --results FILE");
}

void settle_output(typed_options& chosen) {
  auto& style = chosen.policy.style;
  style.quiet = chosen.limits.quiet;
  style.max_output = chosen.max_output.value_or(style.json ? default_row_output : unlimited_output);
  if (!style.is_live) return;
  refuse_if(style.json,
            "--json prints a job's output in its row, so --line-buffer cannot; use "
            "--results FILE for the rows");
  const std::string reason = "--line-buffer cannot take back the lines of an attempt that fails, ";
  refuse_if(chosen.retries > 0, reason + "so it does not go with --retries; drop one of them");
  refuse_if(chosen.limits.caps_grow(),
            reason + "so caps cannot grow; give a fixed --memory, and no --memory-up-to");
}

}  // namespace

std::optional<map_options> parse_map_options(const arguments& given) {
  typed_options chosen;
  command_line line{map_usage, map_epilogue};
  add_input_options(line, chosen);
  add_column_options(line, chosen.inputs.format);
  add_command_options(line, chosen);
  add_output_options(line, chosen);
  add_control_options(line, chosen);
  add_node_options(line, chosen);
  chosen.limits.add_budget_to(line);
  chosen.limits.add_sharing_to(line);
  chosen.limits.add_to(line);
  chosen.limits.add_signals_to(line);
  line.common({"--jobs", "--memory", "--timeout", "--arg-file", "--null", "--max-args", "--xargs",
               "--csv", "--pipe", "--shell", "--keep-order", "--tag", "--line-buffer", "--dry-run",
               "--halt", "--results", "--resume"});
  answer_for_xargs_and_parallel(line);
  auto words = line.parse(given, true);
  if (!words) return std::nullopt;

  chosen.recipe.command = std::move(*words);
  settle_control(chosen);
  settle_inputs(chosen);
  settle_command(chosen);
  settle_output(chosen);
  settle_nodes(chosen);
  chosen.limits.hand_over_paths(chosen.recipe, chosen.inputs.format.has_header);
  return std::move(static_cast<map_options&>(chosen));
}

}  // namespace bulkhead::tools
