#include "tools/common/io.hpp"

#include <fcntl.h>
#include <poll.h>
#include <sys/stat.h>

#include <cerrno>
#include <cstring>

#include "tools/common/blocked_signal.hpp"
#include "tools/common/text.hpp"

namespace bulkhead::tools {

void fail_to(const std::string& action) {
  throw user_error{"cannot " + action + ": " + std::strerror(errno)};
}

file::file(const std::string& path, int flags, std::string_view role)
    : fd_{::open(path.c_str(), flags | O_CLOEXEC, 0666)} {
  if (fd_ < 0) fail_to("open the " + std::string{role} + " '" + path + "'");
}

bool write_all(int fd, std::string_view bytes) {
  while (!bytes.empty()) {
    const auto written = ::write(fd, bytes.data(), bytes.size());
    if (written >= 0) {
      bytes.remove_prefix(static_cast<std::size_t>(written));
    } else if (errno == EAGAIN) {
      pollfd writable{fd, POLLOUT, 0};
      ::poll(&writable, 1, -1);
    } else if (errno != EINTR) {
      return false;
    }
  }
  return true;
}

void print(std::string_view text) {
  if (!write_all(STDOUT_FILENO, text)) fail_to("write the output");
}

void complain(std::string_view message) {
  // A notice that nobody reads must neither end the work nor take the place of its exit status.
  const blocked_signal unread{SIGPIPE};
  write_all(STDERR_FILENO,
            printable(program_invocation_short_name) + ": " + printable(message) + '\n');
}

replacement_file::replacement_file(std::string path, std::string_view role)
    : path_{std::move(path)} {
  struct stat status{};
  if (::lstat(path_.c_str(), &status) == 0 && !S_ISREG(status.st_mode)) {
    file_ = {path_, O_WRONLY | O_CREAT, role};
    return;
  }
  temporary_ = path_ + '.' + std::to_string(::getpid()) + ".partial";
  // Only tried for now, so that a run that is killed leaves nothing behind.
  if (!file{::open(temporary_.c_str(), O_WRONLY | O_CREAT | O_CLOEXEC, 0666)}) {
    fail_to("write the " + std::string{role} + " '" + path_ + "'");
  }
  ::unlink(temporary_.c_str());
}

replacement_file::~replacement_file() {
  if (!temporary_.empty()) ::unlink(temporary_.c_str());
}

void replacement_file::commit(std::string_view contents) {
  if (!temporary_.empty()) file_ = {temporary_, O_WRONLY | O_CREAT | O_EXCL, "temporary file"};
  const bool is_link_to_a_file = temporary_.empty() && !path_.starts_with("/dev/");
  if (is_link_to_a_file && ::ftruncate(file_.fd(), 0) != 0 && errno != EINVAL) {
    fail_to("write '" + path_ + "'");
  }
  if (!write_all(file_.fd(), contents) ||
      (!temporary_.empty() && ::rename(temporary_.c_str(), path_.c_str()) != 0)) {
    fail_to("write '" + path_ + "'");
  }
}

}  // namespace bulkhead::tools
