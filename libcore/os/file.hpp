#pragma once

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <cstdint>
#include <exception>
#include <optional>
#include <string>
#include <string_view>
#include <utility>

namespace bulkhead::internal {

/// The one owner of a file descriptor.
class unique_fd {
 public:
  unique_fd() = default;
  explicit unique_fd(int fd) : fd_{fd} {}
  unique_fd(unique_fd&& other) noexcept : fd_{other.release()} {}
  unique_fd& operator=(unique_fd other) noexcept {
    std::swap(fd_, other.fd_);
    return *this;
  }
  ~unique_fd() {
    if (fd_ >= 0) ::close(fd_);
  }

  int get() const { return fd_; }
  int release() { return std::exchange(fd_, -1); }
  explicit operator bool() const { return fd_ >= 0; }

 private:
  int fd_ = -1;
};

struct fd_pair {
  unique_fd ours;
  unique_fd theirs;
};

/// Throws `std::system_error` for `errno`: "cannot <action>: <reason>".
[[noreturn]] void throw_errno(std::string_view action);

/// `status`, unless it is negative.
template <class T>
T checked(T status, std::string_view action) {
  if (status < 0) throw_errno(action);
  return status;
}

/// Repeats a system call that a signal interrupted.
auto uninterrupted(auto call) {
  auto status = call();
  while (status < 0 && errno == EINTR) status = call();
  return status;
}

/// An exception's text, with the remedy if it reports an exhausted resource.
std::string explain(const std::exception& error);
/// The same for an error in writing to a disk, where running fewer workers makes no room.
std::string explain_writing(const std::exception& error, std::string_view when_full);
/// Whether it reports a lack of descriptors or processes.
bool is_shortage(const std::exception& error);

std::optional<std::string> read_all(int fd);
std::optional<std::string> read_file(const std::string& path, int directory = AT_FDCWD);
/// All of it, waiting as long as that takes. On failure `errno` says why.
bool write_all(int fd, std::string_view bytes);
/// One `write`, as kernel interface files want it. On failure `errno` says why.
bool write_file(const std::string& path, std::string_view text, int directory = AT_FDCWD);

/// The number that follows `key` at the start of a line, as in /proc and cgroup files.
std::optional<std::uint64_t> number_after(std::string_view text, std::string_view key = "");

struct stat status_of(int file);
/// A path that leads to the very file that this process has open, even if that is a symbolic link.
std::string path_of_descriptor(int file);

// These throw "cannot <action>". What they return is closed at an exec.
unique_fd open_file(const std::string& path, int flags, std::string_view action,
                    int directory = AT_FDCWD);
/// The copy is never on the number of a standard stream, even if that stream is closed.
unique_fd copy_descriptor(int file, std::string_view action);

/// What `ulimit -f` allows, for files in memory too. Writing more earns the process a SIGXFSZ.
std::size_t longest_file();
/// An anonymous file with these contents, positioned at its start. /proc shows the name.
unique_fd memory_file(std::string_view contents, const char* name = "bulkhead");
fd_pair socket_pair(int type);
/// A pipe whose reading end is `ours`.
fd_pair output_pipe();

/// Closes every descriptor from `first` to `last`. Safe after `vfork`.
void close_descriptors(unsigned first, unsigned last = ~0U) noexcept;

/// Opens /dev/null as each closed standard stream, so that no other file takes its number.
void reserve_standard_streams();

/// From the kernel, so that it cannot be guessed.
std::uint64_t random_number();
/// A token that no other process is likely to have.
std::string random_token();

}  // namespace bulkhead::internal
