// The nodes of a Slurm allocation, and the srun that starts an agent on each.

#include <algorithm>
#include <array>
#include <cstdlib>
#include <sstream>

#include <bulkhead/node.hpp>

#include "actors/nodes/launcher.hpp"
#include "actors/nodes/slurm_details.hpp"
#include "libcore/decisions/verdict.hpp"

namespace bulkhead {
namespace {

using namespace internal;

// srun takes options from its environment too. The variables whose names begin as these do would
// give the agent less than its node's share, or tamper with its streams. srun sees none of them.

/// These say what the user asked for, so jobs get them back.
constexpr auto request_variables = std::to_array<std::string_view>(
    {"SRUN_", "SLURM_LABELIO", "SLURM_STDINMODE", "SLURM_STDOUTMODE", "SLURM_STDERRMODE",
     "SLURM_CPUS_PER_TASK", "SLURM_CPUS_PER_GPU", "SLURM_TRES_PER_TASK", "SLURM_TRES_BIND",
     "SLURM_GPUS", "SLURM_GPU_BIND", "SLURM_GRES", "SLURM_STEP_GRES", "SLURM_EXACT",
     "SLURM_EXCLUSIVE", "SLURM_HINT"});
/// These describe one step, and would be untrue of the agent's.
constexpr auto step_variables =
    std::to_array<std::string_view>({"SLURM_GPUS_ON_NODE", "SLURM_CPU_BIND", "SLURM_MEM_BIND",
                                     "SLURM_DISTRIBUTION", "SLURM_NTASKS", "SLURM_NPROCS"});

std::string variable_or_empty(const std::string& name) {
  const char* value = std::getenv(name.c_str());
  return value != nullptr ? value : "";
}

/// What all the nodes of an allocation have in common.
node node_with_plain_srun() {
  node common{.launcher = {"env"}};
  for (char** entry = ::environ; entry != nullptr && *entry != nullptr; ++entry) {
    const std::string setting = *entry;
    const auto name = setting.substr(0, setting.find('='));
    const auto begins_it = [&](std::string_view start) { return name.starts_with(start); };
    if (std::ranges::none_of(step_variables, begins_it)) {
      if (std::ranges::none_of(request_variables, begins_it)) continue;
      common.environment[name] = variable_or_empty(name);
    }
    common.launcher.insert(common.launcher.end(), {"-u", name});
  }
  // One job that runs out of memory must not end the agent and its other jobs. This is said by a
  // variable, because an srun that is too old for the option would refuse it.
  common.launcher.insert(
      common.launcher.end(),
      {"SLURM_OOM_KILL_STEP=0", "srun", "--nodes=1", "--ntasks=1", "--ntasks-per-node=1",
       "--overlap", "--whole", "--cpu-bind=none", "--mem=0", "--unbuffered", "--export=ALL",
       "--mpi=none", "--job-name=bulkhead"});
  return common;
}

/// A whole allocation, or one component of a heterogeneous one, which is a job of its own.
struct allocation_part {
  std::string job;
  std::string hosts;
  /// Empty unless the allocation is heterogeneous.
  std::string group;
};

std::vector<allocation_part> parts_of_allocation() {
  std::vector<allocation_part> parts;
  for (;;) {
    auto group = std::to_string(parts.size());
    auto job = variable_or_empty("SLURM_JOB_ID_HET_GROUP_" + group);
    auto hosts = variable_or_empty("SLURM_JOB_NODELIST_HET_GROUP_" + group);
    if (job.empty() || hosts.empty()) break;
    parts.push_back({std::move(job), std::move(hosts), std::move(group)});
  }
  // A job that was submitted from within a heterogeneous one inherits that one's variables.
  const auto job = variable_or_empty("SLURM_JOB_ID");
  if (std::ranges::count(parts, job, &allocation_part::job) > 0) return parts;
  if (job.empty() || std::getenv("SLURM_JOB_NODELIST") == nullptr) return {};
  return {{job, variable_or_empty("SLURM_JOB_NODELIST"), ""}};
}

/// Throws `node_error`.
std::vector<std::string> hosts_in(const std::string& list) {
  const auto names = output_of({"scontrol", "show", "hostnames", list});
  if (!names.succeeded) throw node_error{last_words(names.text)};
  std::vector<std::string> all;
  std::istringstream lines{names.text};
  for (std::string name; std::getline(lines, name);) {
    const bool is_warning = name.find(' ') != std::string::npos;
    if (!name.empty() && !is_warning) all.push_back(name);
  }
  if (all.empty()) throw node_error{"SLURM_JOB_NODELIST names none"};
  return all;
}

/// Without these, the step asks its one node for the GPUs of the whole job, or for one task's.
std::vector<std::string> gres_options(const slurm_share& own, const std::vector<slurm_share>& all) {
  if (!own.gres) return {};
  // Slurm 22.05 refuses a step if any node that it could choose has less, despite --nodelist.
  std::string unlike;
  for (const auto& other : all) {
    if (other.gres != own.gres) unlike += (unlike.empty() ? "" : ",") + other.hosts;
  }
  if (unlike.empty()) return {"--gres=" + *own.gres};
  return {"--gres=" + *own.gres, "--exclude=" + unlike};
}

/// Slurm sets these variables only if the user named an amount, and not for --mem=0 or the
/// cluster's default.
bool environment_tells_memory(const allocation_part& part) {
  return part.group.empty() && (number_after(variable_or_empty("SLURM_MEM_PER_NODE")) > 0U ||
                                number_after(variable_or_empty("SLURM_MEM_PER_CPU")) > 0U);
}

void add_nodes_of(const allocation_part& part, const node& common, std::vector<node>& all) {
  const auto hosts = hosts_in(part.hosts);
  const auto details = output_of({"scontrol", "--details", "show", "job", part.job});
  const auto shares = shares_of(part.job, details.text);
  std::map<std::string, slurm_share> share_of;
  for (const auto& share : shares) {
    for (const auto& host : hosts_in(share.hosts)) share_of[host] = share;
  }
  for (const auto& host : hosts) {
    const bool is_in_earlier_part =
        !part.group.empty() && std::ranges::count(all, host, &node::name) > 0;
    auto& added = all.emplace_back(common);
    added.name = is_in_earlier_part ? host + '+' + part.group : host;
    if (!part.group.empty()) added.launcher.push_back("--het-group=" + part.group);
    const auto& share = share_of[host];
    std::ranges::move(gres_options(share, shares), std::back_inserter(added.launcher));
    added.launcher.push_back("--nodelist=" + host);
    if (share.megabytes > 0 && !environment_tells_memory(part)) {
      added.environment["SLURM_MEM_PER_NODE"] = std::to_string(share.megabytes);
    }
  }
}

}  // namespace

result<std::vector<node>> slurm_nodes() {
  const auto parts = parts_of_allocation();
  if (parts.empty()) {
    return invalid_request(
        "this is not inside a Slurm allocation; start the program with salloc or sbatch");
  }
  const auto common = node_with_plain_srun();
  std::vector<node> all;
  try {
    for (const auto& part : parts) add_nodes_of(part, common, all);
  } catch (const node_error& error) {
    return failure{failure_kind::start_failed,
                   std::string{"scontrol does not list the allocation's nodes: "} + error.what()};
  }
  return all;
}

}  // namespace bulkhead
