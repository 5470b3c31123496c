#include "libcore/process/tree.hpp"

#include <dirent.h>
#include <poll.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#include <algorithm>
#include <charconv>
#include <csignal>
#include <memory>
#include <set>

#include "libcore/process/handle.hpp"

namespace bulkhead::internal {
namespace {

/// The sum of the fields `first` to `last` of /proc/pid/stat, numbered as in proc(5).
std::uint64_t stat_fields(std::string_view text, int first, int last) {
  std::uint64_t sum = 0;
  auto at = text.rfind(')');  // The name, field 2, may itself hold spaces and parentheses.
  for (int field = 3; field <= last && at != std::string::npos; ++field) {
    at = text.find(' ', at + 1);
    if (field >= first && at != std::string::npos) sum += number_after(text.substr(at)).value_or(0);
  }
  return sum;
}

std::optional<std::uint64_t> stat_fields(pid_t pid, int first, int last) {
  const auto text = read_file(proc_path(pid, "stat"));
  return text ? std::optional{stat_fields(*text, first, last)} : std::nullopt;
}

}  // namespace

std::string proc_path(pid_t pid, std::string_view file) {
  return "/proc/" + std::to_string(pid) + '/' + std::string{file};
}

std::string read_proc(pid_t pid, std::string_view file) {
  return read_file(proc_path(pid, file)).value_or("");
}

char state_in(std::string_view stat) {
  const auto end_of_name = std::min(stat.rfind(')'), stat.size());
  return end_of_name + 2 < stat.size() ? stat[end_of_name + 2] : '\0';
}

std::vector<pid_t> parse_pids(std::string_view text) {
  std::vector<pid_t> pids;
  const char* const end = text.data() + text.size();
  for (const char* at = text.data(); at < end; ++at) {
    pid_t pid = 0;
    const auto parsed = std::from_chars(at, end, pid);
    if (parsed.ec == std::errc{}) pids.push_back(pid);
    if (parsed.ptr == end) break;
    at = parsed.ptr;
  }
  return pids;
}

std::vector<int> numbered_entries(const std::string& directory) {
  std::vector<int> numbers;
  const std::unique_ptr<DIR, int (*)(DIR*)> listing{::opendir(directory.c_str()), ::closedir};
  while (const dirent* entry = listing ? ::readdir(listing.get()) : nullptr) {
    if (const auto number = number_after(entry->d_name)) {
      numbers.push_back(static_cast<int>(*number));
    }
  }
  return numbers;
}

unique_fd open_pidfd(pid_t pid) {
  return unique_fd{static_cast<int>(::syscall(SYS_pidfd_open, pid, 0))};
}

bool signal_pidfd(int pidfd, int signal) {
  return ::syscall(SYS_pidfd_send_signal, pidfd, signal, nullptr, 0) == 0;
}

pid_t parent_of(pid_t pid) { return static_cast<pid_t>(stat_fields(pid, 4, 4).value_or(0)); }

std::optional<std::uint64_t> start_time_of(pid_t pid) { return stat_fields(pid, 22, 22); }

bool has_executed(pid_t pid) {
  constexpr std::uint64_t forked_without_exec = 0x40;  // The kernel's PF_FORKNOEXEC.
  const auto flags = stat_fields(pid, 9, 9).value_or(0);
  return flags != 0 && (flags & forked_without_exec) == 0;
}

bool is_exiting(pid_t pid) {
  constexpr std::uint64_t exiting = 0x4;  // The kernel's PF_EXITING.
  const auto flags = stat_fields(pid, 9, 9);
  return !flags || (*flags & exiting) != 0;
}

bool has_ended(pid_t pid) {
  const auto handle = open_pidfd(pid);
  pollfd exit{handle.get(), POLLIN, 0};
  if (handle) return ::poll(&exit, 1, 0) > 0;
  const auto text = read_file(proc_path(pid, "stat"));
  if (!text) return errno == ENOENT || errno == ESRCH;
  // The state is also that of a zombie when only the main thread has exited.
  const char state = state_in(*text);
  return (state == 'Z' || state == 'X') && stat_fields(*text, 20, 20) <= 1;
}

std::vector<pid_t> threads_of(pid_t pid) {
  const auto directory = proc_path(pid, "task");
  struct stat status{};
  constexpr nlink_t with_one_thread = 3;
  if (::stat(directory.c_str(), &status) == 0 && status.st_nlink == with_one_thread) return {pid};
  const auto threads = numbered_entries(directory);
  return threads.empty() ? std::vector{pid} : threads;
}

std::vector<pid_t> children_of(pid_t pid) {
  static const bool listed = ::access("/proc/thread-self/children", R_OK) == 0;
  std::vector<pid_t> children;
  if (!listed) {  // A kernel without CONFIG_PROC_CHILDREN.
    children = numbered_entries("/proc");
    std::erase_if(children, [&](pid_t other) { return parent_of(other) != pid; });
    return children;
  }
  for (const pid_t thread : threads_of(pid)) {
    const auto some = parse_pids(read_proc(pid, "task/" + std::to_string(thread) + "/children"));
    children.insert(children.end(), some.begin(), some.end());
  }
  return children;
}

std::vector<pid_t> own_children::list() const {
  const auto text = file_ ? read_all(file_.get()) : std::nullopt;
  return text ? parse_pids(*text) : children_of(::getpid());
}

std::vector<tree_member> tree_of(pid_t root) {
  std::vector<tree_member> tree{{root, 0}};
  for (std::size_t i = 0; i < tree.size(); ++i) {
    for (const pid_t child : children_of(tree[i].pid)) tree.push_back({child, tree[i].pid});
  }
  // An orphan that the root adopts during the walk can be met twice.
  std::set<pid_t> seen;
  std::erase_if(tree, [&](const tree_member& member) { return !seen.insert(member.pid).second; });
  return tree;
}

duration cpu_time_of(const std::vector<tree_member>& tree) {
  std::uint64_t ticks = 0;
  for (const auto& member : tree) ticks += stat_fields(member.pid, 14, 17).value_or(0);
  return duration{std::chrono::seconds{1}} / ::sysconf(_SC_CLK_TCK) * static_cast<long>(ticks);
}

std::vector<pid_t> signal_tree(pid_t child, int signal) {
  // The tree is listed before the first signal, which may make its members exit and be adopted.
  const auto tree = tree_of(child);
  std::vector<pid_t> reached{child};
  ::kill(child, signal);
  for (const auto& [pid, listed_parent] : tree) {
    if (pid == child) continue;
    const process_handle handle{pid};
    // Checked once the handle is made: a number that was reused in between is not signalled.
    const pid_t parent = parent_of(pid);
    const bool ours = parent == listed_parent || parent == child || parent == ::getpid();
    if (ours && handle.signal(signal)) reached.push_back(pid);
  }
  return reached;
}

bool kill_child(pid_t child, pid_t jobs_group) {
  // A session other than ours was founded by a descendant, and the unreaped child keeps the number
  // of its group from being reused.
  const bool permitted = ::kill(child, SIGKILL) == 0;
  const pid_t group = ::getpgid(child);
  if (group > 1 && (group == child || group == jobs_group || ::getsid(child) != ::getsid(0))) {
    ::kill(-group, SIGKILL);
  }
  return permitted;
}

int await_child(pid_t child) {
  int status = 0;
  uninterrupted([&] { return ::waitpid(child, &status, __WALL); });
  return status;
}

void exterminate_children() {
  for (;;) {
    auto children = children_of(::getpid());
    std::erase_if(children, [](pid_t child) { return !kill_child(child); });
    if (children.empty()) return;
    for (const pid_t child : children) await_child(child);
  }
}

}  // namespace bulkhead::internal
