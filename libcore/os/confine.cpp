#include "libcore/os/confine.hpp"

#include <linux/capability.h>
#include <linux/landlock.h>
#include <linux/magic.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/vfs.h>

#include <array>
#include <cstring>
#include <stdexcept>

#include "libcore/os/cgroup_mounts.hpp"
#include "libcore/os/file.hpp"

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

constexpr std::array system_paths{"/usr",
                                  "/bin",
                                  "/sbin",
                                  "/lib",
                                  "/lib32",
                                  "/lib64",
                                  "/etc",
                                  "/proc",
                                  "/dev/random",
                                  "/dev/urandom",
                                  "/sys/devices/system/cpu"};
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

  /// False, with `errno` set, if the path cannot be opened.
  bool allow(const std::string& path, std::uint64_t access) const {
    const unique_fd target{::open(path.c_str(), O_PATH | O_CLOEXEC)};
    struct stat status{};
    if (!target || ::fstat(target.get(), &status) != 0) return false;
    if (!S_ISDIR(status.st_mode)) access &= access_to_one_file;
    const landlock_path_beneath_attr rule{access & handled_, target.get()};
    checked(::syscall(SYS_landlock_add_rule, handle_.get(), LANDLOCK_RULE_PATH_BENEATH, &rule, 0),
            "allow access to " + path);
    return true;
  }

  void enforce() const {
    checked(::syscall(SYS_landlock_restrict_self, handle_.get(), 0), "apply the Landlock rules");
  }

 private:
  std::uint64_t handled_;
  unique_fd handle_;
};

/// Writing to the kernel's own files would let a worker leave its cgroup or raise its cap.
void refuse_kernel_files(const std::filesystem::path& writable) {
  std::error_code missing;
  auto path = std::filesystem::canonical(writable, missing).string();
  if (missing) return;
  struct statfs filesystem{};
  ::statfs(path.c_str(), &filesystem);
  bool exposed = filesystem.f_type == CGROUP_SUPER_MAGIC || filesystem.f_type == PROC_SUPER_MAGIC ||
                 filesystem.f_type == CGROUP2_SUPER_MAGIC || filesystem.f_type == SYSFS_MAGIC;
  if (!path.ends_with('/')) path += '/';
  for (const auto& held :
       {own_cgroup(""), own_cgroup("memory"), std::optional<std::string>{"/proc"}}) {
    exposed = exposed || (held && (*held + '/').starts_with(path));
  }
  if (exposed) {
    throw std::runtime_error{"writing to " + writable.string() +
                             " would let the worker lift its own limits; allow a narrower path"};
  }
}

void drop_privileges() {
  checked(::prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), "give up new privileges");
  __user_cap_header_struct header{_LINUX_CAPABILITY_VERSION_3, 0};
  std::array<__user_cap_data_struct, _LINUX_CAPABILITY_U32S_3> none{};
  checked(::syscall(SYS_capset, &header, none.data()), "drop capabilities");
}

}  // namespace

void confine(const confinement& rules, const std::string& program, bool in_cgroup) {
  const auto abi = static_cast<int>(
      ::syscall(SYS_landlock_create_ruleset, nullptr, 0, LANDLOCK_CREATE_RULESET_VERSION));
  if (abi < 1) {
    throw std::runtime_error{std::string{"this kernel cannot confine workers (Landlock: "} +
                             std::strerror(errno) +
                             "); use Linux 5.13 or later with landlock in its lsm= list"};
  }
  const ruleset files{abi};
  for (const char* path : system_paths) files.allow(path, access_read);
  for (const char* path : harmless_devices) files.allow(path, access_write);
  if (!program.empty()) files.allow(program, access_read & access_to_one_file);
  for (const auto& path : rules.allow_read) {
    if (!files.allow(path, access_read)) throw_errno("allow reading " + path.string());
  }
  for (const auto& path : rules.allow_write) {
    refuse_kernel_files(path);
    if (!files.allow(path, access_write)) throw_errno("allow writing to " + path.string());
  }
  drop_privileges();
  files.enforce();
  install_syscall_filter(rules, abi, in_cgroup);
}

}  // namespace bulkhead::internal
