#pragma once

#include <cstddef>
#include <filesystem>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include <bulkhead/result.hpp>

namespace bulkhead {

/// A machine for workers to run on. It needs a shell, and a C library no older than this one's.
struct node {
  /// Unique among the runtime's nodes.
  std::string name{};
  /// Any command that runs the words appended to it on that machine, with stdin and stdout
  /// connected. It gets no terminal, so it cannot prompt.
  std::vector<std::string> launcher{};
  /// Where workers run if the node lacks the host's working directory. A first part "~" stands for
  /// the home directory on the node.
  std::filesystem::path workdir{};
  /// Variables to set on top of the node's own environment.
  std::map<std::string, std::string> environment{};
  /// Its memory budget, as a share of what its allocation or cgroup allows, up to 1. Without one it
  /// takes the runtime's `memory_budget`, if there is one, or all that it is allowed if that is
  /// less.
  std::optional<double> memory_share{};
  /// The most workers alive on it at once; by default four for each CPU, and at least eight.
  std::optional<std::size_t> slots{};
  /// How many workers a run without `per_node` has on it, for each of its CPUs. It is rounded up.
  double workers_per_cpu = 1;
};

/// This machine, named "local", which does no work in a runtime with nodes unless it is among them.
node local_node();

/// Each host, as in "name" or "user@name", through OpenSSH and the user's own configuration of it.
std::vector<node> ssh_nodes(const std::vector<std::string>& hosts);

/// The nodes of the Slurm allocation that this program runs in; a failure outside one.
result<std::vector<node>> slurm_nodes();

/// A node at one moment.
struct node_snapshot {
  std::string name{};
  /// What its allocation or cgroup allows; 0 until it has first answered.
  std::size_t cpus = 0;
  std::size_t memory = 0;
  bool connected = false;
  /// It takes no new work, and leaves once it has none.
  bool draining = false;
  /// Why it is not connected, or has refused work. Empty during the first attempt.
  std::string problem{};
  /// How often it has been lost after it had connected.
  std::size_t losses = 0;
  /// The most workers alive on it at once; 0 until it has first answered.
  std::size_t slots = 0;
  /// It is gone because its Slurm allocation has ended, and not through a fault of its own.
  bool allocation_ended = false;
  /// Its agent has been sent a signal to end, so it is about to be lost. Such a signal often goes
  /// to every process there, and may be why a command has just ended, even with status 0.
  bool signalled = false;
};

}  // namespace bulkhead
