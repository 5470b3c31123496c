#pragma once

#include <cstddef>
#include <optional>
#include <string>
#include <vector>

#include "libcore/cgroup/home.hpp"
#include "libcore/os/file.hpp"
#include "libcore/process/call_script.hpp"

namespace bulkhead::internal {

/// The cgroup of one worker at a time. Removed on destruction.
class job_cgroup {
 public:
  job_cgroup(const cgroup_home& home, std::optional<std::size_t> cap);

  /// Like `fork`, for a child that then calls `join`. With `only_executes` the child runs none of
  /// the program's own code before it executes another. Throws.
  pid_t fork_member(bool only_executes);
  /// Moves the calling process, which must have one thread, in. On failure `errno` says why.
  bool join() const;
  /// Has the child of `script` begin by entering. The result must stay open until it has started.
  unique_fd admit(call_script& script) const;
  /// Opens the file through which a whole process enters, when its number is written there.
  unique_fd open_entrance() const;
  /// Whether that live process is in this cgroup, or in one below it.
  bool holds(pid_t pid) const;

  std::optional<std::size_t> cap() const { return cap_; }
  /// For the rest of this worker's life.
  void lift_cap() const;
  /// The most that was charged, page cache included; nothing if the kernel does not say.
  std::optional<std::size_t> peak() const;

  /// Whether the kernel has killed a member for lack of memory, here or further out.
  bool saw_oom_kill() const;
  /// Whether this cgroup's own limit was reached. Page cache alone can do that too.
  bool reached_limit() const;

  /// How often its members have had to fetch again what was evicted, so far.
  struct paging {
    std::size_t refaulted_bytes;
    std::size_t major_faults;
  };
  paging paging_so_far() const;
  /// Whether what is charged now is close to its own limit.
  bool is_full() const;

  /// Becomes readable when memory runs out. -1 on v2, where the kernel kills the whole tree.
  int oom_alarm() const { return alarm_.get(); }
  /// Opens the file that `tells_of_oom_kill` interprets, for the worker to check on itself.
  unique_fd open_oom_counter() const;

  /// Makes it as good as new for another worker. False if that cannot be done.
  bool recycle();

 private:
  struct directory {
    explicit directory(std::string where);
    directory(const directory&) = delete;
    directory& operator=(const directory&) = delete;
    ~directory() { remove_cgroup(path); }
    std::string path;
  };

  void keep_files_open();
  /// On v2: whether the last worker left it unfit for the next. A counted shortage of memory would
  /// be blamed on the next worker. Controllers enabled for its children would keep that worker out.
  bool bears_marks() const;
  int kept(std::string_view file) const;
  std::optional<std::string> read(const char* file) const;
  bool write(const char* file, std::string_view value) const;
  bool set_if_present(const char* file, std::string_view value) const;
  void set(const char* file, std::string_view value) const;
  std::optional<std::size_t> get(const char* file, std::string_view key = "") const;

  bool unified_;
  bool takes_births_;
  /// Set only in the copy that the child of `fork_member` has.
  bool born_inside_ = false;
  std::optional<std::size_t> cap_;
  directory directory_;
  unique_fd handle_;
  unique_fd alarm_;
  /// Opened when it is first recycled. Every fork copies them, so long-lived workers do without.
  std::vector<std::pair<std::string_view, unique_fd>> kept_open_;
};

}  // namespace bulkhead::internal
