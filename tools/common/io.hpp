#pragma once

#include <unistd.h>

#include <stdexcept>
#include <string>
#include <string_view>
#include <utility>

namespace bulkhead::tools {

/// The exit statuses that are not a job's own.
enum exit_status : int {
  all_ok = 0,
  some_failed = 1,
  out_of_time = 124,
  own_failure = 125,
  by_signal = 128,
};

/// Wrong usage or unusable input. The text names the cause and the remedy.
class user_error : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

/// Throws a `user_error` for `errno`: "cannot <action>: <reason>".
[[noreturn]] void fail_to(const std::string& action);

/// An open file.
class file {
 public:
  file() = default;
  explicit file(int fd) : fd_{fd} {}
  /// Throws, naming the file as `role`.
  file(const std::string& path, int flags, std::string_view role);
  file(file&& other) noexcept : fd_{std::exchange(other.fd_, -1)} {}
  file& operator=(file other) noexcept {
    std::swap(fd_, other.fd_);
    return *this;
  }
  ~file() {
    if (fd_ >= 0) ::close(fd_);
  }

  int fd() const { return fd_; }
  explicit operator bool() const { return fd_ >= 0; }

 private:
  int fd_ = -1;
};

/// Waits even if the descriptor is non-blocking. On failure `errno` says why.
bool write_all(int fd, std::string_view bytes);
/// Writes to stdout, or throws.
void print(std::string_view text);
/// Writes "<program>: <message>" to stderr as one printable line.
void complain(std::string_view message);

/// A file that takes the place of `path` only when it is complete.
class replacement_file {
 public:
  /// Throws now, rather than after the work, if it cannot be written.
  replacement_file(std::string path, std::string_view role);
  replacement_file(const replacement_file&) = delete;
  replacement_file& operator=(const replacement_file&) = delete;
  ~replacement_file();

  void commit(std::string_view contents);

 private:
  std::string path_;
  /// Empty for a device or a pipe, which is written directly.
  std::string temporary_;
  file file_;
};

}  // namespace bulkhead::tools
