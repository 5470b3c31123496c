// The nodes that Bulkhead knows how to reach by itself.

#include <array>
#include <cstdlib>
#include <sstream>

#include <bulkhead/node.hpp>

#include "actors/nodes/launcher.hpp"
#include "libcore/decisions/verdict.hpp"

namespace bulkhead {
namespace {

/// srun takes options from its environment too. These would give the agent less than its node's
/// share, or tamper with its streams.
std::vector<std::string> without_srun_settings() {
  static constexpr std::array<std::string_view, 14> spoilers{"SRUN_",
                                                             "SLURM_LABELIO=",
                                                             "SLURM_STDINMODE=",
                                                             "SLURM_STDOUTMODE=",
                                                             "SLURM_STDERRMODE=",
                                                             "SLURM_CPUS_PER_TASK=",
                                                             "SLURM_TRES_PER_TASK=",
                                                             "SLURM_CPU_BIND",
                                                             "SLURM_DISTRIBUTION=",
                                                             "SLURM_EXACT=",
                                                             "SLURM_EXCLUSIVE=",
                                                             "SLURM_HINT=",
                                                             "SLURM_NTASKS",
                                                             "SLURM_NPROCS="};
  std::vector<std::string> words{"env"};
  for (char** entry = ::environ; entry != nullptr && *entry != nullptr; ++entry) {
    const std::string_view setting = *entry;
    if (std::ranges::none_of(spoilers, [&](auto one) { return setting.starts_with(one); }))
      continue;
    words.insert(words.end(), {"-u", std::string{setting.substr(0, setting.find('='))}});
  }
  return words;
}

/// None if scontrol fails, and then `problem` has its words.
std::vector<std::string> hosts_in(const std::string& list, std::string& problem) {
  const auto names = internal::output_of({"scontrol", "show", "hostnames", list});
  if (!names.succeeded) problem = internal::last_words(names.text);
  std::vector<std::string> all;
  std::istringstream lines{names.succeeded ? names.text : ""};
  for (std::string name; std::getline(lines, name);) {
    const bool is_warning = name.find(' ') != std::string::npos;
    if (!name.empty() && !is_warning) all.push_back(name);
  }
  return all;
}

/// The megabytes on each node. The environment has them only if the user named an amount, and not
/// for --mem=0 or the cluster's default.
std::map<std::string, std::string> allocated_memory(const char* job) {
  for (const char* name : {"SLURM_MEM_PER_NODE", "SLURM_MEM_PER_CPU"}) {
    const char* amount = std::getenv(name);
    if (amount != nullptr && internal::number_after(amount) > 0U) return {};
  }
  std::map<std::string, std::string> megabytes;
  std::istringstream words{internal::output_of({"scontrol", "--details", "show", "job", job}).text};
  std::string list;
  for (std::string word, ignored; words >> word;) {
    if (word.starts_with("Nodes=")) list = word.substr(word.find('=') + 1);
    if (!word.starts_with("Mem=") || word == "Mem=0" || list.empty()) continue;
    for (const auto& name : hosts_in(std::exchange(list, {}), ignored)) {
      megabytes[name] = word.substr(word.find('=') + 1);
    }
  }
  return megabytes;
}

}  // namespace

node local_node() { return {.name = "local"}; }

std::vector<node> ssh_nodes(const std::vector<std::string>& hosts) {
  std::vector<node> all;
  all.reserve(hosts.size());
  for (const auto& host : hosts) {
    // A terminal would change bytes. The other two undo settings that are meant for logins.
    all.push_back({host,
                   {"ssh", "-T", "-o", "BatchMode=yes", "-o", "RemoteCommand=none", "-o",
                    "ClearAllForwardings=yes", "--", host}});
  }
  return all;
}

result<std::vector<node>> slurm_nodes() {
  using namespace internal;
  const char* list = std::getenv("SLURM_JOB_NODELIST");
  const char* job = std::getenv("SLURM_JOB_ID");
  if (list == nullptr || job == nullptr) {
    return invalid_request(
        "this is not inside a Slurm allocation; start the program with salloc or sbatch");
  }
  std::string problem = "SLURM_JOB_NODELIST names none";
  const auto names = hosts_in(list, problem);
  if (names.empty()) {
    return failure{failure_kind::start_failed,
                   "scontrol does not list the allocation's nodes: " + problem};
  }
  auto srun = without_srun_settings();
  srun.insert(srun.end(),
              {"srun", "--nodes=1", "--ntasks=1", "--ntasks-per-node=1", "--overlap", "--whole",
               "--mem=0", "--unbuffered", "--export=ALL", "--mpi=none", "--job-name=bulkhead"});
  const auto megabytes = allocated_memory(job);
  std::vector<node> all;
  for (const auto& name : names) {
    auto& added = all.emplace_back(node{name, srun});
    added.launcher.push_back("--nodelist=" + name);
    if (megabytes.contains(name)) added.environment["SLURM_MEM_PER_NODE"] = megabytes.at(name);
  }
  return all;
}

}  // namespace bulkhead
