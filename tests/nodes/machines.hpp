#pragma once

#include <csignal>

#include "libcore/process/tree.hpp"
#include "tests/support/fixture.hpp"

// Three nodes, node1 to node3. BULKHEAD_TEST_ENGINE says how they are reached: "ssh" or "slurm",
// within the rigs beside this file, or by default through a launcher that stays on this machine.
namespace test {

inline std::string engine() {
  const char* name = std::getenv("BULKHEAD_TEST_ENGINE");
  return name != nullptr ? name : "";
}

inline std::vector<node> machines(std::size_t count = 3) {
  std::vector all{nearby("node1"), nearby("node2"), nearby("node3")};
  if (engine() == "ssh") all = ssh_nodes({"node1", "node2", "node3"});
  if (engine() == "slurm") all = slurm_nodes().value();
  all.resize(count);
  for (auto& one : all) one.workdir = "/";
  return all;
}

inline runtime_options on_machines(std::size_t count = 3, std::chrono::milliseconds silence = 60s) {
  auto chosen = options();
  chosen.nodes = machines(count);
  chosen.node_timeout = silence;
  return chosen;
}

inline void await_nodes(runtime& rt) {
  for (const auto& one : rt.nodes()) REQUIRE(why(rt.probe(one.name)) == "ok");
}

/// On any node. A rig has a process namespace of its own, so all that is in there is the test's.
inline std::vector<pid_t> processes_with(std::string_view word) {
  std::vector<pid_t> found;
  for (const auto& member : internal::tree_of(engine().empty() ? ::getpid() : 1)) {
    const auto words = slurp(internal::proc_path(member.pid, "cmdline"));
    if (contains(words, word)) found.push_back(member.pid);
  }
  return found;
}

inline bool is_on(pid_t pid, const std::string& name) {
  const auto environment = slurp(internal::proc_path(pid, "environ"));
  return contains(environment, "NODE=" + name) ||
         contains(environment, "SLURMD_NODENAME=" + name) ||
         contains(environment, " 127.0.0.1" + name.substr(4) + " 22");
}

/// False if the node has no agent at the moment.
inline bool signal_agent(const std::string& name, int signal) {
  bool found = false;
  for (const pid_t pid : processes_with("--bulkhead-agent")) {
    if (is_on(pid, name)) found = ::kill(pid, signal) == 0 || found;
  }
  return found;
}

/// Orphans of a killed launcher come to this process, which has to reap them.
struct nodes_fixture {
  nodes_fixture() = default;
  nodes_fixture(const nodes_fixture&) = delete;
  nodes_fixture& operator=(const nodes_fixture&) = delete;
  ~nodes_fixture() {
    CHECK_MESSAGE(eventually([] { return processes_with("--bulkhead-").empty(); }),
                  "a process is left on a node");
    internal::exterminate_children();
  }

  leak_check leaks;
};

}  // namespace test
