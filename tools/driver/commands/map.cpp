#include <sys/resource.h>

#include "tools/common/text.hpp"
#include "tools/driver/commands/map_options.hpp"
#include "tools/driver/input/misreadings.hpp"

namespace bulkhead::tools {
namespace {

std::size_t own_slots(const runtime& rt) {
  for (const auto& one : rt.nodes()) {
    if (one.name == local_node().name) return one.slots;
  }
  return std::max<std::size_t>(rt.snapshot().slots, 1);
}

std::size_t jobs_at_once(const map_options& chosen, const runtime& rt) {
  const auto found = rt.snapshot();
  if (!found.jobserver_problem.empty() && !chosen.limits.quiet) {
    complain("not sharing make's jobs (--no-jobserver hides this): " + found.jobserver_problem);
  }
  if (chosen.jobs) return *chosen.jobs > 0 ? *chosen.jobs : own_slots(rt);
  return found.jobserver_jobs > 0U ? *found.jobserver_jobs : usable_cpus();
}

std::size_t own_width(const runtime& rt, const run_options& options) {
  return std::min(options.concurrency, own_slots(rt));
}

/// What `export -f` has exported, if the jobs run bash.
std::map<std::string, std::string> bash_functions(const job_recipe& recipe) {
  const auto& program = recipe.style.shell ? *recipe.style.shell : recipe.command.front();
  std::map<std::string, std::string> functions;
  if (program != "bash" && !program.ends_with("/bash")) return functions;
  for (char** entry = environ; *entry != nullptr; ++entry) {
    const std::string_view variable = *entry;
    const auto equals = variable.find('=');
    if (!variable.starts_with("BASH_FUNC_") || equals == variable.npos) continue;
    functions.emplace(variable.substr(0, equals), variable.substr(equals + 1));
  }
  return functions;
}

int print_commands(job_source& source, std::size_t width) {
  const bool is_shown = ::isatty(STDOUT_FILENO) == 1;
  while (const auto next = source.next()) {
    if (next->earlier_row) continue;
    source.maker().give_slot(*next, next->turn % width + 1);
    print((is_shown ? printable(next->command_line()) : next->command_line()) + '\n');
  }
  return all_ok;
}

/// What to say if the lists turn out to make no job.
std::string empty_input_notice(const std::vector<given_list>& lists) {
  const auto& path = lists.front().path;
  const std::string list = lists.size() > 1 ? "one of the lists"
                           : !path          ? "the list after :::"
                           : *path == "-"   ? "standard input"
                                            : "'" + *path + "'";
  return list + " has no inputs, so there are no jobs; pass -r if that is expected";
}

constexpr rlim_t descriptors_for_the_rest = 256;

/// Returns the limit, which may be lower.
rlim_t ask_for_descriptors(rlim_t count) {
  rlimit limit{RLIM_INFINITY, RLIM_INFINITY};
  ::getrlimit(RLIMIT_NOFILE, &limit);
  limit.rlim_cur =
      std::max(limit.rlim_cur, std::min(count + descriptors_for_the_rest, limit.rlim_max));
  ::setrlimit(RLIMIT_NOFILE, &limit);
  return limit.rlim_cur;
}

/// Raises the limit on descriptors as far as `jobs` need, or else lowers that. Comes after the
/// spawner's start, so that the jobs still inherit the limit as it was.
void fit_to_descriptors(std::size_t& jobs, const job_maker& from, bool quiet) {
  constexpr rlim_t for_each_job = 9;
  const auto limit = ask_for_descriptors(for_each_job * std::min(jobs, 1_MiB));
  const auto room = limit - std::min(descriptors_for_the_rest, limit / 2);
  const auto most = std::max<std::size_t>(room / for_each_job, 1);
  if (jobs <= most) return;
  jobs = most;
  if (quiet || from.count().value_or(most + 1) <= most) return;
  complain("there are descriptors for " + std::to_string(most) +
           " jobs at once, so the others wait their turn; raise `ulimit -n` for more");
}

}  // namespace

int map_command(const arguments& given) {
  auto parsed = parse_map_options(given);
  if (!parsed) return all_ok;
  auto& chosen = *parsed;
  auto& policy = chosen.policy;
  node_roster nodes{chosen.jobs_per_node, chosen.limits.quiet};
  const auto machines = std::max<std::size_t>(chosen.where.nodes.size(), 1);
  if (chosen.dry_run) chosen.where.nodes.clear();
  nodes.follow(chosen.where);
  constexpr rlim_t descriptors_for_each_node = 8;
  if (nodes.has_others()) ask_for_descriptors(descriptors_for_each_node * machines);
  // First, since it opens any standard stream that is closed before a file can take its number.
  auto rt = chosen.limits.make_runtime(chosen.jobs, std::move(chosen.where));
  auto options = chosen.limits.for_run(jobs_at_once(chosen, rt));
  options.retry = {.attempts = std::min(chosen.retries, 1_GiB) + 1};
  options.per_node = chosen.jobs_per_node == 0U ? SIZE_MAX : chosen.jobs_per_node;
  nodes.set_own_width(own_width(rt, options) * (chosen.dry_run ? machines : 1));
  // -X shares out the inputs among the jobs that can run, and --delay counts from a real start.
  if (chosen.inputs.fills_commands || policy.delay.count() > 0)
    nodes.wait_for_answers(options.deadline);

  const bool is_piped = chosen.inputs.block.has_value();
  const bool writes_rows = !chosen.results.empty() || policy.style.json;
  const auto if_empty = empty_input_notice(chosen.inputs.lists);
  job_maker from{std::move(chosen.inputs), chosen.recipe, nodes.width(), writes_rows};
  if (!chosen.limits.quiet) {
    std::ranges::for_each(likely_misreadings(chosen.recipe.command, chosen.recipe.style.shell),
                          complain);
  }
  if (!chosen.dry_run) {
    chosen.limits.check(rt);
    if (nodes.includes_this_machine()) {
      fit_to_descriptors(options.concurrency, from, chosen.limits.quiet);
    }
    // Any job on a node may need two here, for its output.
    if (nodes.has_others()) ask_for_descriptors(1_MiB);
    nodes.set_own_width(own_width(rt, options));
    chosen.limits.fit_caps_to(nodes, options);
  }

  std::optional<journal> results;
  if (!chosen.results.empty()) results.emplace(chosen.results, chosen.resume, chosen.dry_run);
  if (const auto damage = results ? results->recorded().damage_notice() : ""; !damage.empty()) {
    complain(damage);
  }
  if (results && options.memory_up_to) {
    const auto usual = results->recorded().usual_cap();
    options.memory = std::clamp(usual, *options.memory, chosen.limits.largest_cap());
  }
  scoreboard score;
  job_source source{from, results ? &*results : nullptr, chosen.retry_failed, score};
  if (from.reads_terminal()) {
    complain("reading inputs from the terminal, one on each line; Ctrl-D ends them");
    policy.style.quiet = true;
  }
  const auto conclude = [&](int status) {
    const bool is_a_surprise = !chosen.skips_empty_input && !chosen.limits.quiet;
    if (status == all_ok && source.jobs_seen() == 0 && is_a_surprise) complain(if_empty);
    return status;
  };
  if (chosen.dry_run) return conclude(print_commands(source, nodes.width()));

  if (terminal{STDERR_FILENO}) score.set_total(from.count());
  interrupts signals{rt};
  policy.largest_cap = options.memory_up_to ? chosen.limits.largest_cap() : 0;
  policy.keeps_argv = writes_rows || chosen.retries > 0;
  policy.environment = bash_functions(chosen.recipe);
  if (is_piped) {
    // The output of a block for each job keeps them all busy, and more would only fill the memory.
    policy.style.greatest_load =
        std::min(policy.style.greatest_load, (nodes.width() + machines) * 1_MiB);
  }
  return conclude(
      batch{policy, source, score, results ? &*results : nullptr, signals, nodes}.run(rt, options));
}

}  // namespace bulkhead::tools
