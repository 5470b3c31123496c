#include "tools/driver/control/job_limits.hpp"

#include "tools/common/io.hpp"
#include "tools/driver/control/login_scope.hpp"
#include "tools/driver/control/signal_names.hpp"

namespace bulkhead::tools {

void job_limits::add_to(command_line& line) {
  line.group("Limits");
  line.memory_cap(memory_);
  line.time("-t,--timeout", timeout_, "time limit for each job: 250ms, 10s, 1h30m");
  line.time("--deadline", deadline_, "time limit for everything");
  line.time("--kill-grace", kill_grace_, "time from the first signal to SIGKILL (default 1s)",
            true);
  line.time("--linger", linger_, "wait this long for the processes that a job leaves behind", true);
  line.time("--cpu-time", cpu_time_, "CPU time limit for each job's process tree");
  line.count("--max-processes", max_processes_, 1, "limit on the processes in each job");
  line.group("Confinement");
  line.flag("--confine", confine_, "read only system files, write only TMPDIR, no sockets");
  line.paths("--allow-read", allow_read_, "with --confine: may also be read; in map, {} works");
  line.paths("--allow-write", allow_write_, "with --confine: may be read and written");
  line.flag("--allow-network", allow_network_, "with --confine: allow IP sockets");
  line.group("Enforcement and nesting");
  line.mechanism_choice(mechanism_);
  line.text("--cgroup-root", "PATH", "a delegated cgroup to create the jobs' cgroups in",
            [this](const std::string& path) { cgroup_root_ = path; });
  line.flag("--no-scope", no_scope_, "never ask systemd for a scope to create them in");
  line.count("--slots", slots_, 1, "the most jobs alive at once, nested ones included");
  line.flag("--standalone", standalone_, "do not share an outer driver's slots and deadline");
  line.group("Output");
  line.flag("-q,--quiet", quiet, "no notices, progress bar or summary");
  line.group();
}

void job_limits::add_sharing_to(command_line& line) {
  line.group("Growing caps and make");
  line.memory_size("--memory-up-to", memory_up_to_,
                   "rerun a job that reaches its cap with twice the cap, up to this");
  line.flag("--jobserver", jobserver_, "share -j with make, cargo and ninja inside the jobs");
  line.flag("--no-jobserver", no_jobserver_, "take no tokens from an outer make");
}

void job_limits::add_budget_to(command_line& line) {
  line.group("Growing caps and make");
  line.memory_size("--total-memory", total_memory_,
                   "for all jobs together: 8G, 80%; finds each job's cap", &memory_share_);
}

void job_limits::add_signals_to(command_line& line) {
  line.group("Limits");
  line.text("-s,--signal", "NAME", "what a job is sent at a time limit (default TERM)",
            [this](const std::string& name) { signal_ = parse_signal(name); });
  line.flag("--preserve-status", preserves_status, "a job that times out keeps its own status");
}

runtime job_limits::make_runtime(std::optional<std::size_t> jobs, runtime_options options) const {
  const auto is_here = [](const node& one) { return one.launcher.empty(); };
  const bool works_here = options.nodes.empty() || std::ranges::any_of(options.nodes, is_here);
  check_caps(!memory_share_ || works_here);
  // Drivers within the jobs need slots too for the tokens that they are offered.
  const auto for_jobs = (jobserver_ ? 4 : 2) * std::min(jobs.value_or(0), 1_MiB);
  for (auto& one : options.nodes) {
    one.memory_share = memory_share_;
    one.slots = slots_;
    if (!slots_ && jobs > 2U) one.slots = 2 * for_jobs;
  }
  options.slots = slots_.value_or(std::max(options.slots, for_jobs));
  options.mechanism = mechanism_;
  options.cgroup_root = cgroup_root_;
  options.share_slots = true;
  options.join_outer = !standalone_;
  options.own_scope = works_here && (is_capped() || mechanism_ == mechanism::cgroup) &&
                      !no_scope_ && may_take_scope();
  options.pass_through = true;
  if (works_here || !memory_share_) options.memory_budget = total_memory_;
  options.join_jobserver = !jobs && !no_jobserver_;
  options.offer_jobserver = jobserver_;
  // Jobs ignore what is ignored now, as SIGINT is in a script's background commands.
  const bool was_ignored = signal_ && std::signal(*signal_, SIG_DFL) == SIG_IGN;
  runtime made{std::move(options)};
  if (was_ignored) std::signal(*signal_, SIG_IGN);
  if (signal_) made.set_stop_signal(*signal_);
  return made;
}

/// The library checks the same, but in its own names.
void job_limits::check_caps(bool is_budget_known) const {
  if (memory_up_to_ && !is_capped()) {
    throw user_error{"--memory-up-to needs a cap to start from; add --memory"};
  }
  if (memory_ && memory_up_to_ && memory_up_to_ < memory_) {
    throw user_error{"--memory-up-to is " + format_size(*memory_up_to_) +
                     ", below the --memory of " + format_size(*memory_) +
                     " that it is to grow from; raise it, or lower --memory"};
  }
  if (is_budget_known && total_memory_ && memory_ > total_memory_) {
    throw user_error{"a --memory of " + format_size(*memory_) +
                     " can never fit the --total-memory of " + format_size(*total_memory_) +
                     "; lower it, or leave it out to have the caps found"};
  }
}

void job_limits::check(runtime& rt) const {
  if (!confine_ && (allow_network_ || !allow_read_.empty() || !allow_write_.empty())) {
    throw user_error{"the --allow options widen a confinement; add --confine, or drop them"};
  }
  // The rest is about this machine.
  const auto nodes = rt.nodes();
  if (!nodes.empty() && std::ranges::count(nodes, local_node().name, &node_snapshot::name) == 0)
    return;
  for (const auto* paths : {&allow_read_, &allow_write_}) {
    for (const auto& path : *paths) {
      if (::access(path.c_str(), F_OK) != 0) fail_to("allow access to '" + path + "'");
    }
  }
  const auto found = rt.probe();
  if (!found) {
    const bool is_outer = found.error().detail.contains("outer");
    throw user_error{found.error().message + (is_outer ? "; pass --standalone to do without" : "")};
  }
  const auto how = found->for_commands;
  if (!is_capped() || quiet) return;
  if (total_memory_ && *total_memory_ > usable_memory()) {
    complain("--total-memory is above the " + format_size(usable_memory()) +
             " that there is; write it like 80%");
  }
  if (how == mechanism::watch) {
    complain("the memory cap is sampled, not kernel-enforced; see `bulkhead doctor`");
  } else if (how == mechanism::rlimit) {
    complain(
        "a job's total memory is sampled, and an allocation that rlimit refuses shows as the job's "
        "own error; see `bulkhead doctor`");
  }
}

void job_limits::hand_over_paths(job_recipe& each, bool has_header) {
  auto any_list = each.syntax;
  any_list.rows = SIZE_MAX;
  const auto varies = [&](const std::string& path) {
    // A file can have braces in its name.
    if (::access(path.c_str(), F_OK) == 0) return false;
    if (has_header && path.find('{') != std::string::npos) return true;
    for (std::size_t at = 0; at < path.size();) {
      const auto token = any_list.token_at(std::string_view{path}.substr(at));
      if (token && token->found) return true;
      at += token ? token->length : 1;
    }
    return false;
  };
  const auto take_from = [&](std::vector<std::string>& paths) {
    const auto varying = std::ranges::stable_partition(paths, std::not_fn(varies));
    std::vector<std::string> taken{varying.begin(), varying.end()};
    paths.erase(varying.begin(), varying.end());
    return taken;
  };
  if (!confine_) return;
  each.allow_read = take_from(allow_read_);
  each.allow_write = take_from(allow_write_);
}

run_options job_limits::for_run(std::size_t jobs) const {
  run_options options{.memory = memory_,
                      .timeout = timeout_,
                      .concurrency = jobs,
                      .kill_grace = kill_grace_.value_or(std::chrono::seconds{1}),
                      .max_processes = max_processes_,
                      .cpu_time = cpu_time_,
                      .linger = linger_,
                      .memory_up_to = memory_up_to_};
  if (total_memory_ && !memory_) start_caps_at(*total_memory_ / jobs, options);
  if (deadline_)
    options.deadline = after(*deadline_ - (std::chrono::steady_clock::now() - started_));
  if (confine_) {
    options.confine = {{allow_read_.begin(), allow_read_.end()},
                       {allow_write_.begin(), allow_write_.end()},
                       allow_network_};
  }
  return options;
}

void job_limits::start_caps_at(std::size_t share, run_options& options) const {
  // Below this, even a shell would have to be run twice.
  constexpr std::size_t smallest_share = 16_MiB;
  options.memory_up_to = memory_up_to_.value_or(*total_memory_);
  options.memory = std::min(std::max(share, smallest_share), largest_cap());
}

void job_limits::fit_caps_to(node_roster& nodes, run_options& options) {
  if (!nodes.has_others() || !total_memory_ || !caps_grow()) return;
  std::size_t largest = 0;
  std::size_t share = SIZE_MAX;
  const auto machines = nodes.wait_for_answers(options.deadline);
  for (const auto& [memory, width] : machines) {
    const auto budget = memory_share_
                            ? static_cast<std::size_t>(static_cast<double>(memory) * *memory_share_)
                            : std::min(memory, *total_memory_);
    largest = std::max(largest, budget);
    share = std::min(share, budget / width);
  }
  if (largest == 0) return;
  if (memory_share_) total_memory_ = std::max(largest, memory_.value_or(0));
  if (!memory_) start_caps_at(share, options);
  // A node that has not answered may be larger, so only each machine's own budget bounds a cap.
  const auto listed = nodes.attendance().second + (nodes.includes_this_machine() ? 1 : 0);
  if (memory_share_ && !memory_up_to_ && machines.size() < listed) options.memory_up_to = SIZE_MAX;
}

}  // namespace bulkhead::tools
