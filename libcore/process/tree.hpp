#pragma once

#include <sys/types.h>

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "libcore/base/clock.hpp"
#include "libcore/os/file.hpp"

namespace bulkhead::internal {

struct tree_member {
  pid_t pid;
  pid_t parent;
};

std::string proc_path(pid_t pid, std::string_view file);
/// The contents of that file; empty if it cannot be read.
std::string read_proc(pid_t pid, std::string_view file);
/// The letter for the state in the text of /proc/pid/stat, or 0.
char state_in(std::string_view stat);
std::vector<pid_t> parse_pids(std::string_view text);
/// The names in a directory of /proc that are numbers.
std::vector<int> numbered_entries(const std::string& directory);

/// Valgrind, gVisor and some filters lack pidfds. `process_handle` does without.
unique_fd open_pidfd(pid_t pid);
bool signal_pidfd(int pidfd, int signal);

/// 0 if the process is gone.
pid_t parent_of(pid_t pid);
/// In clock ticks since boot. Nothing if the process is gone.
std::optional<std::uint64_t> start_time_of(pid_t pid);
/// Whether it has executed a program since it was forked.
bool has_executed(pid_t pid);
/// Whether this thread, or this process's first one, has begun to exit.
bool is_exiting(pid_t pid);
/// Whether it is gone, or only waits to be reaped.
bool has_ended(pid_t pid);
/// Never empty.
std::vector<pid_t> threads_of(pid_t pid);
std::vector<pid_t> children_of(pid_t pid);

/// The same for this process, which has one thread. Opening the list costs more than reading it.
class own_children {
 public:
  std::vector<pid_t> list() const;

 private:
  unique_fd file_{::open("/proc/thread-self/children", O_RDONLY | O_CLOEXEC)};
};

/// `root` and its descendants, parents first.
std::vector<tree_member> tree_of(pid_t root);

/// The CPU time of these processes and of the children that they have reaped.
duration cpu_time_of(const std::vector<tree_member>& tree);

/// Signals an unreaped child and all below it, and returns whom it reached.
std::vector<pid_t> signal_tree(pid_t child, int signal);

/// Kills an unreaped child, and its process group if our descendants alone can be in it, as they
/// are in `jobs_group`. False if the child may not be signalled.
bool kill_child(pid_t child, pid_t jobs_group = 0);

/// Waits until a child has ended, reaps it, and returns its status.
int await_child(pid_t child);

/// Kills and reaps children until none is left. For a subreaper, that is every descendant.
void exterminate_children();

}  // namespace bulkhead::internal
