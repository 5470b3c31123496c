#include "libcore/confine/confine.hpp"

#include <linux/capability.h>
#include <linux/landlock.h>
#include <linux/magic.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/vfs.h>

#include <array>
#include <cstdlib>
#include <cstring>
#include <stdexcept>

#include "libcore/os/file.hpp"
#include "libcore/os/mounts.hpp"

namespace bulkhead::internal {
namespace {

// Newer than Debian 12's kernel headers. The values are part of the kernel's ABI.
constexpr std::uint64_t access_refer = 1U << 13U;       // Since Landlock version 2.
constexpr std::uint64_t access_truncate = 1U << 14U;    // 3
constexpr std::uint64_t access_ioctl = 1U << 15U;       // 5
constexpr std::uint64_t scope_sockets_and_signals = 3;  // 6

struct ruleset_attributes {
  std::uint64_t handled_files;
  std::uint64_t handled_network;
  std::uint64_t scoped;
};

constexpr std::uint64_t access_read =
    LANDLOCK_ACCESS_FS_EXECUTE | LANDLOCK_ACCESS_FS_READ_FILE | LANDLOCK_ACCESS_FS_READ_DIR;
constexpr std::uint64_t access_write =
    ~std::uint64_t{LANDLOCK_ACCESS_FS_MAKE_CHAR | LANDLOCK_ACCESS_FS_MAKE_BLOCK};
constexpr std::uint64_t access_to_one_file =
    LANDLOCK_ACCESS_FS_EXECUTE | LANDLOCK_ACCESS_FS_READ_FILE | LANDLOCK_ACCESS_FS_WRITE_FILE |
    access_truncate | access_ioctl;

constexpr std::array system_paths{
    "/usr", "/bin", "/sbin", "/lib", "/lib32", "/lib64", "/etc", "/proc", "/dev/random",
    "/dev/urandom", "/sys/devices/system/cpu", "/sys/devices/system/node",
    "/sys/kernel/mm/transparent_hugepage",
    // Where language runtimes look for the limits to size themselves by.
    "/sys/fs/cgroup"};
/// Often links into /run.
constexpr std::array resolver_files{"/etc/resolv.conf", "/etc/hosts"};
constexpr std::array harmless_devices{"/dev/null", "/dev/zero", "/dev/full"};

class ruleset {
 public:
  explicit ruleset(int abi)
      : handled_{(access_refer - 1) | (abi >= 2 ? access_refer : 0) |
                 (abi >= 3 ? access_truncate : 0) | (abi >= 5 ? access_ioctl : 0)} {
    const ruleset_attributes attributes{handled_, 0, abi >= 6 ? scope_sockets_and_signals : 0};
    handle_ = unique_fd{static_cast<int>(
        checked(::syscall(SYS_landlock_create_ruleset, &attributes, sizeof attributes, 0),
                "create a Landlock ruleset"))};
  }

  /// Returns what the path leads to; nothing, with `errno` set, if it is not there for this user.
  std::optional<struct stat> allow(const std::string& path, std::uint64_t access) const {
    const auto action = "allow access to " + path;
    const unique_fd target{::open(path.c_str(), O_PATH | O_CLOEXEC)};
    if (!target && (errno == ENOENT || errno == ENOTDIR || errno == EACCES)) return std::nullopt;
    const auto status = status_of(checked(target.get(), action));
    if (!S_ISDIR(status.st_mode)) access &= access_to_one_file;
    checked(add_rule(target.get(), access), action);
    return status;
  }

  /// Lets /dev/stdout and the like be opened for what the descriptor can do already.
  void allow_reopening(int stream) const {
    const int flags = checked(::fcntl(stream, F_GETFL), "examine a standard stream");
    if ((flags & O_PATH) != 0 || S_ISDIR(status_of(stream).st_mode)) return;
    const int mode = flags & O_ACCMODE;
    std::uint64_t access = access_ioctl;
    if (mode == O_RDONLY || mode == O_RDWR) access |= LANDLOCK_ACCESS_FS_READ_FILE;
    if (mode == O_WRONLY || mode == O_RDWR)
      access |= LANDLOCK_ACCESS_FS_WRITE_FILE | access_truncate;
    // Pipes, sockets and files in memory take no rule, and need none.
    if (add_rule(stream, access) != 0 && errno != EBADFD) throw_errno("allow a standard stream");
  }

  void enforce() const {
    checked(::syscall(SYS_landlock_restrict_self, handle_.get(), 0), "apply the Landlock rules");
  }

 private:
  long add_rule(int file, std::uint64_t access) const {
    const landlock_path_beneath_attr rule{access & handled_, file};
    return ::syscall(SYS_landlock_add_rule, handle_.get(), LANDLOCK_RULE_PATH_BENEATH, &rule, 0);
  }

  std::uint64_t handled_;
  unique_fd handle_;
};

/// Writing to the kernel's own files would let a worker leave its cgroup or raise its cap.
void refuse_kernel_files(const std::filesystem::path& writable) {
  const auto action = "allow writing to " + writable.string();
  struct statfs filesystem{};
  checked(::statfs(writable.c_str(), &filesystem), action);
  const auto mounts = read_file("/proc/self/mountinfo");
  if (!mounts) throw_errno(action + " without reading /proc/self/mountinfo");
  const auto type = filesystem.f_type;
  const bool is_among_them = type == CGROUP_SUPER_MAGIC || type == CGROUP2_SUPER_MAGIC ||
                             type == PROC_SUPER_MAGIC || type == SYSFS_MAGIC;
  const auto held = find_kernel_files(std::filesystem::canonical(writable), *mounts);
  if (!is_among_them && !held) return;
  throw std::runtime_error{"writing to " + writable.string() +
                           (is_among_them ? "" : ", which holds " + *held + ",") +
                           " would let the worker lift its own limits; allow a narrower path"};
}

/// Without capabilities, a process can then lower its limits, as sanitizers do, but not raise them.
void harden_resource_limits() {
  for (int resource = 0; resource < RLIM_NLIMITS; ++resource) {
    rlimit limit{};
    checked(::getrlimit(resource, &limit), "read a resource limit");
    if (limit.rlim_max == limit.rlim_cur) continue;
    limit.rlim_max = limit.rlim_cur;
    checked(::setrlimit(resource, &limit), "fix a resource limit");
  }
}

}  // namespace

void drop_capabilities() {
  __user_cap_header_struct header{_LINUX_CAPABILITY_VERSION_3, 0};
  std::array<__user_cap_data_struct, _LINUX_CAPABILITY_U32S_3> none{};
  checked(::syscall(SYS_capset, &header, none.data()), "drop capabilities");
}

void grant_temporary_folder(confinement& rules, const std::string& folder) {
  if (folder.empty()) return;
  const char* chosen = std::getenv("TMPDIR");
  const unique_fd usual{
      ::open(chosen != nullptr && *chosen != '\0' ? chosen : "/tmp", O_PATH | O_CLOEXEC)};
  std::error_code unknown;
  auto place = std::filesystem::read_symlink(path_of_descriptor(usual.get()), unknown);
  for (; place.has_relative_path(); place = place.parent_path()) {
    for (const auto& allowed : rules.allow_write) {
      if (std::filesystem::equivalent(place, allowed, unknown)) return;
    }
  }
  checked(::setenv("TMPDIR", folder.c_str(), 1), "set TMPDIR");
  rules.allow_write.emplace_back(folder);
}

held_attribute_calls confine(const confinement& rules, const std::vector<std::string>& programs,
                             bool in_cgroup) {
  const auto abi = static_cast<int>(
      ::syscall(SYS_landlock_create_ruleset, nullptr, 0, LANDLOCK_CREATE_RULESET_VERSION));
  if (abi < 1) {
    throw std::runtime_error{std::string{"this kernel cannot confine workers (Landlock: "} +
                             std::strerror(errno) +
                             "); use Linux 5.13 or later with landlock in its lsm= list"};
  }
  const ruleset files{abi};
  for (const char* path : system_paths) files.allow(path, access_read);
  if (rules.allow_network) {
    for (const char* path : resolver_files) files.allow(path, access_read);
  }
  for (const char* path : harmless_devices) files.allow(path, access_write);
  for (const int stream : {STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO})
    files.allow_reopening(stream);
  for (const auto& program : programs) files.allow(program, access_read & access_to_one_file);
  for (const auto& path : rules.allow_read) {
    if (!files.allow(path, access_read)) throw_errno("allow reading " + path.string());
  }
  writable_places writable;
  for (const auto& path : rules.allow_write) {
    if (::access(path.c_str(), F_OK) != 0 && errno == ENOENT) {
      throw std::runtime_error{"cannot allow writing to " + path.string() +
                               ", which does not exist; create it first, or allow its folder"};
    }
    refuse_kernel_files(path);
    const auto place = files.allow(path, access_write);
    if (!place) throw_errno("allow writing to " + path.string());
    writable.add(*place);
  }
  harden_resource_limits();
  checked(::prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), "give up new privileges");
  drop_capabilities();
  files.enforce();
  return {install_syscall_filter(rules, abi, in_cgroup), std::move(writable)};
}

}  // namespace bulkhead::internal
