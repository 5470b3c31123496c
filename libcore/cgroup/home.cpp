#include "libcore/cgroup/home.hpp"

#include <linux/magic.h>
#include <poll.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <sys/wait.h>

#include <algorithm>
#include <csignal>
#include <filesystem>
#include <stdexcept>

#include "libcore/cgroup/job_cgroup.hpp"
#include "libcore/os/mounts.hpp"
#include "libcore/process/handle.hpp"
#include "libcore/process/tree.hpp"

namespace bulkhead::internal {
namespace {

namespace fs = std::filesystem;

// v2 gives a cgroup's children a controller only while the cgroup itself holds no process.
constexpr std::string_view leaf_name = "/bulkhead-host";
// Processes fork while they are being moved or killed, so one pass may not be enough.
constexpr int passes = 16;

std::vector<pid_t> members_of(const std::string& cgroup) {
  return parse_pids(read_file(cgroup + "/cgroup.procs").value_or(""));
}

std::vector<fs::path> cgroups_below(const std::string& cgroup) {
  std::vector<fs::path> found;
  std::error_code error;
  for (fs::directory_iterator at{cgroup, error}; !error && at != fs::directory_iterator{};
       at.increment(error)) {
    if (std::error_code gone; at->is_directory(gone)) found.push_back(at->path());
  }
  return found;
}

/// Keeps two spawners from moving the host in opposite directions at once.
unique_fd lock_cgroup(const std::string& cgroup) {
  unique_fd lock{::open(cgroup.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC)};
  // Anyone may lock the directory, so the wait is bounded.
  for (int tries = 0; lock && tries < 500 && ::flock(lock.get(), LOCK_EX | LOCK_NB) != 0; ++tries) {
    ::poll(nullptr, 0, 2);
  }
  return lock;
}

bool descends_from(pid_t pid, pid_t ancestor) {
  while (pid > 0 && pid != ancestor) pid = parent_of(pid);
  return pid == ancestor;
}

void move_members(const std::string& from, const std::string& to) {
  for (const pid_t pid : members_of(from)) write_file(to + "/cgroup.procs", std::to_string(pid));
}

void leave_leaf(const std::string& cgroup) {
  const auto leaf = cgroup + std::string{leaf_name};
  if (cgroups_below(cgroup) != std::vector<fs::path>{leaf}) return;
  write_file(cgroup + "/cgroup.subtree_control", "-memory");
  for (int pass = 0; pass < passes && ::rmdir(leaf.c_str()) != 0; ++pass) {
    move_members(leaf, cgroup);
  }
}

void enable_memory_below(const std::string& cgroup, pid_t host) {
  const auto control = cgroup + "/cgroup.subtree_control";
  if (lists(read_file(control).value_or(""), "memory")) return;
  if (!lists(read_file(cgroup + "/cgroup.controllers").value_or(""), "memory")) {
    throw std::runtime_error{"the memory controller is not enabled for " + cgroup};
  }
  const auto leaf = cgroup + std::string{leaf_name};
  for (int pass = 0; !write_file(control, "+memory"); ++pass) {
    if (errno != EBUSY || pass == passes) throw_errno("write " + control);
    const auto is_stranger = [&](pid_t pid) {
      // 0 stands for a process in another pid namespace.
      return pid == 0 ||
             (!descends_from(pid, host) && ::access(proc_path(pid, "").c_str(), 0) == 0);
    };
    if (std::ranges::any_of(members_of(cgroup), is_stranger)) {
      throw std::runtime_error{cgroup + " is shared with other processes"};
    }
    if (::mkdir(leaf.c_str(), 0755) != 0 && errno != EEXIST) throw_errno("create " + leaf);
    move_members(cgroup, leaf);
  }
}

std::string home_directory(mechanism version, const std::string& root) {
  if (root.empty()) return own_home_directory(version);
  const bool unified = version == mechanism::cgroup2;
  struct statfs filesystem{};
  checked(::statfs(root.c_str(), &filesystem), "use " + root);
  if (filesystem.f_type != (unified ? CGROUP2_SUPER_MAGIC : CGROUP_SUPER_MAGIC)) {
    throw std::runtime_error{root + " is not a cgroup of this version"};
  }
  return root;
}

/// Returns how a child ended that did nothing but enter.
int try_entering(job_cgroup& trial, bool by_birth) {
  const pid_t child = trial.fork_member(by_birth);
  if (child == 0) ::_exit(trial.join() ? 0 : errno);
  return await_child(child);
}

/// Entering a cgroup needs more than creating it does, once it lies outside our own.
void find_way_in(cgroup_home& home, job_cgroup& trial) {
  // Some kernels kill what is born elsewhere, if `cgroup.kill` was ever written for our own cgroup.
  home.takes_births = home.takes_births && try_entering(trial, true) == 0;
  const int status = try_entering(trial, false);
  errno = WEXITSTATUS(status);
  if (status != 0) throw_errno("move a process into it");
}

}  // namespace

std::string own_home_directory(mechanism version) {
  const bool unified = version == mechanism::cgroup2;
  auto own = own_cgroup(unified ? "" : "memory");
  if (!own) {
    throw std::runtime_error{unified ? "no unified cgroup hierarchy is mounted"
                                     : "no v1 hierarchy has the memory controller"};
  }
  if (own->ends_with(leaf_name)) own->resize(own->size() - leaf_name.size());
  return *own;
}

cgroup_home claim_cgroup_home(mechanism version, const std::string& root, pid_t host) {
  cgroup_home home{version, home_directory(version, root),
                   "bulkhead-" + std::to_string(host) + '-' + random_token() + '-',
                   version == mechanism::cgroup2};
  try {
    const auto lock = version == mechanism::cgroup2 ? lock_cgroup(home.directory) : unique_fd{};
    if (version == mechanism::cgroup2) {
      enable_memory_below(home.directory, host);
      // While this exists, no other spawner takes the controller away again.
      const auto marker = home.directory + '/' + home.prefix + "spawner";
      checked(::mkdir(marker.c_str(), 0755), "create a cgroup in " + home.directory);
    }
    job_cgroup trial{home, std::size_t{1} << 30U};
    if (!root.empty()) find_way_in(home, trial);
  } catch (const std::exception&) {
    release_cgroup_home(home);
    throw;
  }
  return home;
}

void release_cgroup_home(const cgroup_home& home) {
  if (home.version == mechanism::none) return;
  for (const auto& cgroup : cgroups_below(home.directory)) {
    if (cgroup.filename().string().starts_with(home.prefix)) remove_cgroup(cgroup);
  }
  if (home.version != mechanism::cgroup2) return;
  const auto lock = lock_cgroup(home.directory);
  leave_leaf(home.directory);
}

void remove_cgroup(const std::string& directory) {
  for (int pass = 0; pass < passes && ::rmdir(directory.c_str()) != 0 && errno == EBUSY; ++pass) {
    std::vector<process_handle> handles;
    for (const pid_t pid : members_of(directory)) handles.emplace_back(pid);
    // Listed again once the handles are made: a number reused in between is not signalled.
    const auto members = members_of(directory);
    std::erase_if(handles, [&](const process_handle& handle) {
      return std::ranges::find(members, handle.pid()) == members.end() || !handle.signal(SIGKILL);
    });
    for (const auto& handle : handles) handle.await_end(std::chrono::seconds{1});
    for (const auto& below : cgroups_below(directory)) remove_cgroup(below);
  }
}

}  // namespace bulkhead::internal
