#include "libcore/os/file.hpp"

#include <dirent.h>
#include <poll.h>
#include <sys/mman.h>
#include <sys/random.h>
#include <sys/resource.h>
#include <sys/socket.h>

#include <array>
#include <charconv>
#include <chrono>
#include <system_error>

#include "libcore/os/process_limit.hpp"

namespace bulkhead::internal {
namespace {

/// Reads the directory without `opendir`, which allocates. False if it cannot be read to its end.
bool close_listed_descriptors(unsigned first, unsigned last) {
  const unique_fd listing{::open("/proc/self/fd", O_RDONLY | O_DIRECTORY | O_CLOEXEC)};
  alignas(dirent64) std::array<char, 2048> block;
  for (;;) {
    const auto size = ::getdents64(listing.get(), block.data(), block.size());
    if (size <= 0) return size == 0;
    for (const char* at = block.data(); at < block.data() + size;) {
      const auto* entry = reinterpret_cast<const dirent64*>(at);
      at += entry->d_reclen;
      const auto number = number_after(entry->d_name);
      if (!number || *number < first || *number > last) continue;
      if (const auto fd = static_cast<int>(*number); fd != listing.get()) ::close(fd);
    }
  }
}

/// 0 if it is not a `std::system_error`.
int errno_in(const std::exception& error) {
  const auto* system = dynamic_cast<const std::system_error*>(&error);
  return system != nullptr ? system->code().value() : 0;
}

}  // namespace

void throw_errno(std::string_view action) {
  const int code = errno;
  throw std::system_error{code, std::generic_category(), "cannot " + std::string{action}};
}

std::string explain(const std::exception& error) {
  std::string text = error.what();
  const int code = errno_in(error);
  if (code == EFBIG) text += "; raise `ulimit -f` to 1 MiB or more";
  if (code == EMFILE) text += "; raise `ulimit -n` or lower the concurrency";
  if (code == EAGAIN) text += "; " + process_limit_advice() + " or lower the concurrency";
  if (code == ENOSYS) text += "; the kernel, or a seccomp filter around this program, lacks it";
  if (code == ENOMEM || code == ENFILE || code == ENOSPC) text += "; lower the concurrency";
  return text;
}

std::string explain_writing(const std::exception& error, std::string_view when_full) {
  const int code = errno_in(error);
  const std::string text = error.what();
  if (code == ENOSPC || code == EDQUOT) return text + "; " + std::string{when_full};
  return code == EFBIG ? text + "; raise `ulimit -f` above the size of that file" : explain(error);
}

bool is_shortage(const std::exception& error) {
  const int code = errno_in(error);
  return code == EMFILE || code == ENFILE || code == EAGAIN;
}

std::optional<std::string> read_all(int fd) {
  std::string text;
  std::array<char, 4096> block;
  for (;;) {
    const auto size = uninterrupted(
        [&] { return ::pread(fd, block.data(), block.size(), static_cast<off_t>(text.size())); });
    if (size < 0) return std::nullopt;
    text.append(block.data(), static_cast<std::size_t>(size));
    // A first piece this short is a whole file, which saves a cgroup's counters a second read.
    if (size < 256 && (size == 0 || text.size() < 256)) return text;
  }
}

std::optional<std::string> read_file(const std::string& path, int directory) {
  const unique_fd file{::openat(directory, path.c_str(), O_RDONLY | O_CLOEXEC)};
  return file ? read_all(file.get()) : std::nullopt;
}

bool write_all(int fd, std::string_view bytes) {
  while (!bytes.empty()) {
    const auto count = ::write(fd, bytes.data(), bytes.size());
    if (count >= 0) {
      bytes.remove_prefix(static_cast<std::size_t>(count));
    } else if (pollfd room{fd, POLLOUT, 0}; errno == EAGAIN) {
      ::poll(&room, 1, -1);
    } else if (errno != EINTR) {
      return false;
    }
  }
  return true;
}

bool write_file(const std::string& path, std::string_view text, int directory) {
  const unique_fd file{::openat(directory, path.c_str(), O_WRONLY | O_CLOEXEC)};
  return file && uninterrupted([&] { return ::write(file.get(), text.data(), text.size()); }) >= 0;
}

std::optional<std::uint64_t> number_after(std::string_view text, std::string_view key) {
  auto at = text.find(key);
  while (at != std::string_view::npos && at > 0 && text[at - 1] != '\n') {
    at = text.find(key, at + 1);
  }
  if (at != std::string_view::npos) at = text.find_first_not_of(" \t", at + key.size());
  if (at == std::string_view::npos) return std::nullopt;
  std::uint64_t number = 0;
  const auto parsed = std::from_chars(text.data() + at, text.data() + text.size(), number);
  return parsed.ec == std::errc{} ? std::optional{number} : std::nullopt;
}

struct stat status_of(int file) {
  struct stat status{};
  checked(::fstat(file, &status), "examine a file");
  return status;
}

std::string path_of_descriptor(int file) { return "/proc/self/fd/" + std::to_string(file); }

unique_fd open_file(const std::string& path, int flags, std::string_view action, int directory) {
  return unique_fd{checked(::openat(directory, path.c_str(), flags | O_CLOEXEC), action)};
}

unique_fd copy_descriptor(int file, std::string_view action) {
  return unique_fd{checked(::fcntl(file, F_DUPFD_CLOEXEC, STDERR_FILENO + 1), action)};
}

std::size_t longest_file() {
  rlimit limit{RLIM_INFINITY, RLIM_INFINITY};
  ::getrlimit(RLIMIT_FSIZE, &limit);
  return limit.rlim_cur;
}

unique_fd memory_file(std::string_view contents, const char* name) {
  unique_fd file{checked(::memfd_create(name, MFD_CLOEXEC | MFD_ALLOW_SEALING),
                         "create a file in memory with memfd_create")};
  for (std::size_t done = 0; done < contents.size();) {
    const auto rest = contents.substr(done);
    done += static_cast<std::size_t>(
        checked(::pwrite(file.get(), rest.data(), rest.size(), static_cast<off_t>(done)),
                "write a file in memory"));
  }
  return file;
}

fd_pair socket_pair(int type) {
  std::array<int, 2> ends{};
  checked(::socketpair(AF_UNIX, type | SOCK_CLOEXEC, 0, ends.data()), "create a socket pair");
  return {unique_fd{ends[0]}, unique_fd{ends[1]}};
}

fd_pair output_pipe() {
  std::array<int, 2> ends{};
  checked(::pipe2(ends.data(), O_CLOEXEC), "create a pipe");
  fd_pair pipe{unique_fd{ends[0]}, unique_fd{ends[1]}};
  checked(::fcntl(ends[0], F_SETFL, O_NONBLOCK), "make a pipe non-blocking");
  return pipe;
}

void close_descriptors(unsigned first, unsigned last) noexcept {
  if (first > last || ::close_range(first, last, 0) == 0) return;
  // Before Linux 5.9, or under a filter that does not know the call.
  ::close(static_cast<int>(first));  // Makes room for the listing.
  if (first == last || close_listed_descriptors(first, last)) return;
  rlimit limit{};
  ::getrlimit(RLIMIT_NOFILE, &limit);
  for (rlim_t fd = first; fd <= last && fd < limit.rlim_cur; ++fd) ::close(static_cast<int>(fd));
}

void reserve_standard_streams() {
  for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; ++fd) {
    if (::fcntl(fd, F_GETFD) >= 0) continue;
    unique_fd null{::open("/dev/null", O_RDWR)};
    if (null.get() <= STDERR_FILENO) null.release();
  }
}

std::uint64_t random_number() {
  auto bits =
      static_cast<std::uint64_t>(std::chrono::steady_clock::now().time_since_epoch().count());
  std::uint64_t noise = 0;
  if (::getrandom(&noise, sizeof noise, GRND_NONBLOCK) > 0) bits ^= noise;
  return bits;
}

std::string random_token() {
  std::array<char, 16> digits{};
  const auto end =
      std::to_chars(digits.data(), digits.data() + digits.size(), random_number() >> 16U, 16);
  return {digits.data(), end.ptr};
}

}  // namespace bulkhead::internal
