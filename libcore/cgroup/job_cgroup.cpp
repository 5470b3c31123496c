#include "libcore/cgroup/job_cgroup.hpp"

#include <linux/sched.h>
#include <sys/eventfd.h>
#include <sys/single_threaded.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include <algorithm>
#include <csignal>

#include "libcore/cgroup/oom_evidence.hpp"
#include "libcore/process/tree.hpp"

namespace bulkhead::internal {
namespace {

// The kernel charges memory in batches for each CPU, so counters are only this exact.
constexpr std::size_t counter_slack = std::size_t{1} << 20U;

std::string next_cgroup_path(const cgroup_home& home) {
  static std::uint64_t created = 0;
  return home.directory + '/' + home.prefix + std::to_string(++created);
}

/// The local counters leave out the cgroups of a nested runtime, whose caps are its own affair.
const char* oom_counter_file(bool unified) {
  return unified ? "memory.events.local" : "memory.oom_control";
}

const char* peak_file(bool unified) {
  return unified ? "memory.peak" : "memory.max_usage_in_bytes";
}

const char* limit_file(bool unified) { return unified ? "memory.max" : "memory.limit_in_bytes"; }

/// Moving one thread through `tasks` skips a global lock that can take 10 ms to get.
const char* entrance_file(bool unified) { return unified ? "cgroup.procs" : "tasks"; }

/// Like `fork`, but the child is born in the v2 cgroup that `directory` has open, which spares it a
/// wait for a global lock. Returns -1 where that cannot be done; `fork` may still work.
///
/// No fork handler runs and the C library keeps the parent's thread id, so the child must not run
/// the program's own code.
pid_t clone_into(int directory) {
  static bool refused = false;
  // Another thread could hold one of the allocator's locks, which only `fork` takes care of.
  if (refused || __libc_single_threaded == 0) return -1;
  clone_args request{};
  request.flags = CLONE_INTO_CGROUP;
  request.exit_signal = SIGCHLD;
  request.cgroup = static_cast<unsigned>(directory);
  const auto child = static_cast<pid_t>(::syscall(SYS_clone3, &request, sizeof request));
  // Filters answer ENOSYS or EPERM, and kernels before 5.7 E2BIG. Only a shortage is worth a retry.
  refused = child < 0 && errno != EAGAIN && errno != ENOMEM;
  return child;
}

}  // namespace

job_cgroup::directory::directory(std::string where) : path{std::move(where)} {
  if (::mkdir(path.c_str(), 0755) != 0) {
    throw_errno("create a cgroup in " + path.substr(0, path.rfind('/')));
  }
}

job_cgroup::job_cgroup(const cgroup_home& home, std::optional<std::size_t> cap)
    : unified_{home.version == mechanism::cgroup2},
      takes_births_{home.takes_births},
      cap_{cap},
      directory_{next_cgroup_path(home)},
      handle_{open_file(directory_.path, O_PATH, "open a cgroup")} {
  if (!cap) return;
  const auto bytes = std::to_string(*cap);
  set(limit_file(unified_), bytes);
  if (unified_) {
    set_if_present("memory.swap.max", "0");
    set("memory.oom.group", "1");
    return;
  }
  if (!set_if_present("memory.memsw.limit_in_bytes", bytes)) set("memory.swappiness", "0");
  // v1 kills one process and lets the others go on; the alarm lets the spawner end them too.
  alarm_ = unique_fd{checked(::eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK), "create an eventfd")};
  const auto counter = open_oom_counter();
  checked(counter.get(), "open memory.oom_control");
  set("cgroup.event_control", std::to_string(alarm_.get()) + ' ' + std::to_string(counter.get()));
}

pid_t job_cgroup::fork_member(bool only_executes) {
  const pid_t child = takes_births_ && only_executes ? clone_into(handle_.get()) : -1;
  born_inside_ = child == 0;
  return child >= 0 ? child : checked(::fork(), "fork a worker");
}

unique_fd job_cgroup::open_entrance() const {
  return open_file("cgroup.procs", O_WRONLY, "open the worker's cgroup", handle_.get());
}

bool job_cgroup::holds(pid_t pid) const {
  const auto name = directory_.path.substr(directory_.path.rfind('/'));
  const auto membership = read_proc(pid, "cgroup");
  return membership.find(name + '\n') != std::string::npos ||
         membership.find(name + '/') != std::string::npos;
}

bool job_cgroup::join() const { return born_inside_ || write(entrance_file(unified_), "0"); }

void job_cgroup::lift_cap() const {
  if (!unified_) write("memory.memsw.limit_in_bytes", "-1");
  write(limit_file(unified_), unified_ ? "max" : "-1");
}

unique_fd job_cgroup::admit(call_script& script) const {
  if (takes_births_) {
    script.set_cgroup(handle_.get());
    return {};
  }
  const char* file = entrance_file(unified_);
  unique_fd opened{kept(file) < 0 ? ::openat(handle_.get(), file, O_WRONLY | O_CLOEXEC) : -1};
  script.add_first(call_script::success, SYS_write, opened ? opened.get() : kept(file), "0", 1);
  return opened;
}

std::optional<std::size_t> job_cgroup::peak() const { return get(peak_file(unified_)); }

unique_fd job_cgroup::open_oom_counter() const {
  return unique_fd{::openat(handle_.get(), oom_counter_file(unified_), O_RDONLY | O_CLOEXEC)};
}

bool job_cgroup::saw_oom_kill() const {
  const auto local = read(oom_counter_file(unified_)).value_or("");
  return unified_ ? proves_oom_kill(local, read("memory.events").value_or(""))
                  : tells_of_oom_kill(local);
}

bool job_cgroup::reached_limit() const {
  if (!cap_) return false;
  if (unified_) return get("memory.events.local", "oom ") > 0U;
  const auto most = std::max(peak(), get("memory.memsw.max_usage_in_bytes"));
  return most.value_or(0) + counter_slack >= *cap_;
}

job_cgroup::paging job_cgroup::paging_so_far() const {
  const auto text = read("memory.stat").value_or("");
  // The second name is that before Linux 5.9.
  const auto pages = number_after(text, "workingset_refault_file ")
                         .value_or(number_after(text, "workingset_refault ").value_or(0));
  return {pages * static_cast<std::size_t>(::sysconf(_SC_PAGESIZE)),
          number_after(text, "pgmajfault ").value_or(0)};
}

bool job_cgroup::is_full() const {
  return cap_ && get(unified_ ? "memory.current" : "memory.usage_in_bytes") >= *cap_ / 4 * 3;
}

bool job_cgroup::recycle() {
  if (kept_open_.empty()) keep_files_open();
  struct stat status{};
  const bool childless = ::fstat(handle_.get(), &status) == 0 && status.st_nlink == 2;
  if (!childless || (unified_ && bears_marks())) return false;
  // On v2 this takes Linux 6.12, and holds only for reads through the same descriptor. Before that,
  // a cgroup serves until its peak has outgrown the slack.
  write(peak_file(unified_), "0");
  // What the last worker left charged, page cache above all, would count against the next one.
  return peak().value_or(~0UL) <= counter_slack &&
         (!cap_ || get(limit_file(unified_)).value_or(~0UL) <= *cap_);
}

void job_cgroup::keep_files_open() {
  const auto keep = [&](const char* file, int mode) {
    kept_open_.emplace_back(file, ::openat(handle_.get(), file, mode | O_CLOEXEC));
  };
  keep(entrance_file(unified_), O_WRONLY);
  keep(oom_counter_file(unified_), O_RDONLY);
  keep(peak_file(unified_), O_RDWR);
  keep(limit_file(unified_), O_RDWR);
  if (!unified_) return;
  keep("memory.events", O_RDONLY);
  keep("cgroup.subtree_control", O_RDONLY);
}

bool job_cgroup::bears_marks() const {
  const auto events = read("memory.events").value_or("");
  return number_after(events, "oom ") != 0U || tells_of_oom_kill(events) ||
         read("cgroup.subtree_control") != "";
}

int job_cgroup::kept(std::string_view file) const {
  const auto found = std::ranges::find(kept_open_, file, [](const auto& one) { return one.first; });
  return found == kept_open_.end() ? -1 : found->second.get();
}

std::optional<std::string> job_cgroup::read(const char* file) const {
  return kept(file) >= 0 ? read_all(kept(file)) : read_file(file, handle_.get());
}

bool job_cgroup::write(const char* file, std::string_view value) const {
  if (kept(file) < 0) return write_file(file, value, handle_.get());
  return ::write(kept(file), value.data(), value.size()) >= 0;
}

bool job_cgroup::set_if_present(const char* file, std::string_view value) const {
  if (write(file, value)) return true;
  if (errno != ENOENT) throw_errno(std::string{"write "} + file);
  return false;
}

void job_cgroup::set(const char* file, std::string_view value) const {
  if (!set_if_present(file, value)) throw_errno(std::string{"write "} + file);
}

std::optional<std::size_t> job_cgroup::get(const char* file, std::string_view key) const {
  return number_after(read(file).value_or(""), key);
}

}  // namespace bulkhead::internal
