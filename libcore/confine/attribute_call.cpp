#include "libcore/confine/attribute_call.hpp"

#include <linux/openat2.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <climits>
#include <cstring>
#include <system_error>

#include "libcore/process/tree.hpp"

namespace bulkhead::internal {
namespace {

enum class attribute : std::uint8_t { mode, owner, times };

/// Which of a system call's arguments is which.
struct call_shape {
  static constexpr int absent = -1;

  int number;
  attribute changes;
  int descriptor;
  int path;
  int value;
  int flags = absent;
  int implied_flags = 0;
};

constexpr std::array call_shapes{
#ifdef SYS_chmod  // Newer architectures have only the others.
    call_shape{SYS_chmod, attribute::mode, call_shape::absent, 0, 1},
    call_shape{SYS_chown, attribute::owner, call_shape::absent, 0, 1},
    call_shape{SYS_lchown, attribute::owner, call_shape::absent, 0, 1, call_shape::absent,
               AT_SYMLINK_NOFOLLOW},
#endif
    call_shape{SYS_fchmod, attribute::mode, 0, call_shape::absent, 1},
    call_shape{SYS_fchmodat, attribute::mode, 0, 1, 2},
    call_shape{SYS_fchown, attribute::owner, 0, call_shape::absent, 1},
    call_shape{SYS_fchownat, attribute::owner, 0, 1, 2, 4},
    call_shape{SYS_utimensat, attribute::times, 0, 1, 2, 3}};

[[noreturn]] void fail_with(int error) { throw std::system_error{error, std::generic_category()}; }

/// The C library, and scripts, name a descriptor by a path.
std::optional<int> descriptor_named(std::string_view path) {
  for (const std::string_view folder : {"/proc/self/fd/", "/proc/thread-self/fd/", "/dev/fd/"}) {
    if (!path.starts_with(folder)) continue;
    int number = 0;
    const char* const end = path.data() + path.size();
    const auto parsed = std::from_chars(path.data() + folder.size(), end, number);
    if (parsed.ec == std::errc{} && parsed.ptr == end) return number;
  }
  return std::nullopt;
}

using file_times = std::array<timespec, 2>;

/// One call of a thread that waits for the answer. Whatever goes wrong throws `std::system_error`.
class held_call {
 public:
  held_call(const seccomp_notif& call, const call_shape& shape)
      : call_{call},
        shape_{shape},
        caller_{open_path(AT_FDCWD, proc_path(static_cast<pid_t>(call.pid), ""))} {}

  void carry_out(int listener, const writable_places& writable) const {
    const auto target = open_target();
    const auto times = read_times();
    if (!writable.cover(target.get(), open_path(caller_.get(), "cwd").get())) fail_with(EPERM);
    // What was read above is valid only if the caller still waits. After a signal, its descriptors
    // and memory can mean something else, and its id can belong to another process.
    checked(::ioctl(listener, SECCOMP_IOCTL_NOTIF_ID_VALID, &call_.id), "find the caller");
    change(target.get(), times, writable);
  }

 private:
  unique_fd open_target() const {
    const int flags = shape_.flags == call_shape::absent ? shape_.implied_flags
                                                         : static_cast<int>(argument(shape_.flags));
    if ((flags & ~(AT_SYMLINK_NOFOLLOW | AT_EMPTY_PATH)) != 0) fail_with(EINVAL);
    const bool has_path = shape_.path != call_shape::absent &&
                          (shape_.changes != attribute::times || argument(shape_.path) != 0);
    if (!has_path) return open_descriptor(descriptor());
    const auto path = read_path();
    if (path.empty() && (flags & AT_EMPTY_PATH) != 0) return open_base();

    const int follow = (flags & AT_SYMLINK_NOFOLLOW) != 0 ? O_NOFOLLOW : 0;
    if (const auto named = descriptor_named(path); named && follow == 0)
      return open_descriptor(*named);
    const auto base = path.starts_with('/') ? unique_fd{} : open_base();
    // The other links in /proc would lead to our own files, or into another process's view.
    const open_how how{static_cast<std::uint64_t>(O_PATH | O_CLOEXEC | follow), 0,
                       RESOLVE_NO_MAGICLINKS};
    const auto file = ::syscall(SYS_openat2, base.get(), path.c_str(), &how, sizeof how);
    return unique_fd{static_cast<int>(checked(file, "open a path"))};
  }

  file_times read_times() const {
    file_times times{{{0, UTIME_NOW}, {0, UTIME_NOW}}};
    const auto address = shape_.changes == attribute::times ? argument(shape_.value) : 0;
    if (address != 0 && read(address, times.data(), sizeof times) < sizeof times) fail_with(EFAULT);
    return times;
  }

  void change(int file, const file_times& times, const writable_places& writable) const {
    const auto link = path_of_descriptor(file);
    const auto status = status_of(file);
    // A folder such as /tmp is given to be written in, and others rely on its mode.
    const bool is_shared = (status.st_mode & S_ISVTX) != 0 && writable.has(status);
    if (is_shared && shape_.changes != attribute::times) fail_with(EPERM);
    const auto value = argument(shape_.value);
    if (shape_.changes == attribute::mode) {
      const auto mode = static_cast<mode_t>(value);
      // Such a program would lend the host's identity to whoever runs it.
      if ((mode & (S_ISUID | S_ISGID)) != 0 && !S_ISDIR(status.st_mode)) fail_with(EPERM);
      checked(::chmod(link.c_str(), mode), "change a mode");
    } else if (shape_.changes == attribute::owner) {
      const auto group = static_cast<gid_t>(argument(shape_.value + 1));
      checked(::chown(link.c_str(), static_cast<uid_t>(value), group), "change an owner");
    } else {
      checked(::utimensat(AT_FDCWD, link.c_str(), times.data(), 0), "change times");
    }
  }

  static unique_fd open_path(int directory, const std::string& path) {
    return open_file(path, O_PATH, "open a path", directory);
  }

  std::uint64_t argument(int position) const { return call_.data.args[position]; }

  int descriptor() const {
    return shape_.descriptor == call_shape::absent ? AT_FDCWD
                                                   : static_cast<int>(argument(shape_.descriptor));
  }

  unique_fd open_descriptor(int number) const {
    const auto name = "fd/" + std::to_string(number);
    if (::faccessat(caller_.get(), name.c_str(), F_OK, 0) != 0 && errno == ENOENT) fail_with(EBADF);
    return open_path(caller_.get(), name);
  }

  unique_fd open_base() const {
    return descriptor() == AT_FDCWD ? open_path(caller_.get(), "cwd")
                                    : open_descriptor(descriptor());
  }

  /// Returns how much of the caller's memory there was to read.
  std::size_t read(std::uint64_t address, void* buffer, std::size_t size) const {
    const auto memory = open_file("mem", O_RDONLY, "open the caller's memory", caller_.get());
    const auto got = ::pread(memory.get(), buffer, size, static_cast<off_t>(address));
    return static_cast<std::size_t>(std::max<ssize_t>(got, 0));
  }

  std::string read_path() const {
    std::array<char, PATH_MAX> path;
    const auto size = read(argument(shape_.path), path.data(), path.size());
    if (::strnlen(path.data(), size) == size) fail_with(size < path.size() ? EFAULT : ENAMETOOLONG);
    return path.data();
  }

  const seccomp_notif& call_;
  const call_shape& shape_;
  unique_fd caller_;
};

}  // namespace

std::vector<int> attribute_call_numbers() {
  std::vector<int> numbers(call_shapes.size());
  std::ranges::transform(call_shapes, numbers.begin(), &call_shape::number);
  return numbers;
}

int carry_out(const seccomp_notif& call, int listener, const writable_places& writable) {
  const auto* shape = std::ranges::find(call_shapes, call.data.nr, &call_shape::number);
  if (shape == call_shapes.end()) return ENOSYS;
  try {
    held_call{call, *shape}.carry_out(listener, writable);
    return 0;
  } catch (const std::system_error& error) {
    return error.code().value();
  }
}

}  // namespace bulkhead::internal
