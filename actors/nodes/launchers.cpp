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
  if (list == nullptr || std::getenv("SLURM_JOB_ID") == nullptr) {
    return invalid_request(
        "this is not inside a Slurm allocation; start the program with salloc or sbatch");
  }
  const auto names = output_of({"scontrol", "show", "hostnames", list});
  if (!names.succeeded) {
    return failure{failure_kind::start_failed,
                   "scontrol does not list the allocation's nodes: " + last_words(names.text)};
  }
  auto srun = without_srun_settings();
  srun.insert(srun.end(),
              {"srun", "--nodes=1", "--ntasks=1", "--ntasks-per-node=1", "--overlap", "--whole",
               "--mem=0", "--unbuffered", "--export=ALL", "--mpi=none", "--job-name=bulkhead"});
  std::vector<node> all;
  std::istringstream lines{names.text};
  for (std::string name; std::getline(lines, name);) {
    if (name.empty() || name.find(' ') != std::string::npos) continue;  // A warning.
    all.push_back({name, srun});
    all.back().launcher.push_back("--nodelist=" + name);
  }
  if (all.empty()) return invalid_request("SLURM_JOB_NODELIST names no node");
  return all;
}

}  // namespace bulkhead
