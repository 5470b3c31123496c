#include "tools/driver/input/replayed_input.hpp"

#include <fcntl.h>
#include <poll.h>
#include <sys/eventfd.h>

#include <array>
#include <cstring>

#include "tools/driver/job/spool.hpp"

namespace bulkhead::tools {

replayed_input::replayed_input() : start_{::lseek(STDIN_FILENO, 0, SEEK_CUR)} {
  // What was typed is for the user to type again.
  if (start_ >= 0 || ::isatty(STDIN_FILENO) == 1) return;
  source_ = file{::fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, STDERR_FILENO + 1)};
  stop_ = file{::eventfd(0, EFD_CLOEXEC)};
  copy_ = unnamed_file();
  std::array<int, 2> ends{-1, -1};
  const bool is_ready = source_ && stop_ && copy_ && ::pipe2(ends.data(), O_CLOEXEC) == 0;
  const file reading{ends[0]};
  const file writing{ends[1]};
  if (!is_ready || ::dup2(reading.fd(), STDIN_FILENO) < 0)
    fail_to("keep the input for another attempt");
  start();
}

replayed_input::~replayed_input() { stop(); }

void replayed_input::rewind() {
  if (start_ >= 0) ::lseek(STDIN_FILENO, start_, SEEK_SET);
  if (!source_) return;
  stop();
  const file unread{::open("/proc/self/fd/0", O_RDONLY | O_NONBLOCK | O_CLOEXEC)};
  for (std::array<char, 65536> block; ::read(unread.fd(), block.data(), block.size()) > 0;) {
  }
  start();
}

std::string replayed_input::loss() {
  stop();
  return loss_;
}

/// The pipe stays the same, since the runtime has a copy of it. Its end is that it has no writer.
void replayed_input::start() {
  file sink{::open("/proc/self/fd/0", O_WRONLY | O_NONBLOCK | O_CLOEXEC)};
  if (!sink) loss_ = std::strerror(errno);
  if (sink) feeder_ = std::thread{[this, sink = std::move(sink)] { feed(sink); }};
}

void replayed_input::stop() {
  if (!feeder_.joinable()) return;
  eventfd_t count = 1;
  ::eventfd_write(stop_.fd(), count);
  feeder_.join();
  ::eventfd_read(stop_.fd(), &count);
}

void replayed_input::feed(const file& sink) {
  std::array<char, 65536> block;
  for (off_t fed = 0; loss_.empty() && (fed < copied_ || !at_end_);) {
    const bool has_more = fed < copied_;
    if (!(has_more ? wait_for(sink.fd(), POLLOUT) : wait_for(source_.fd(), POLLIN))) return;
    auto size = has_more ? ::pread(copy_.fd(), block.data(), block.size(), fed)
                         : ::read(source_.fd(), block.data(), block.size());
    const std::string_view bytes{block.data(),
                                 static_cast<std::size_t>(std::max<ssize_t>(size, 0))};
    if (size > 0 && has_more) size = ::write(sink.fd(), bytes.data(), bytes.size());
    if (size > 0 && !has_more && !write_all(copy_.fd(), bytes)) size = -1;

    if (size >= 0) (has_more ? fed : copied_) += size;
    if (size == 0 && !has_more) at_end_ = true;
    if (size < 0 && errno != EAGAIN && errno != EINTR) loss_ = std::strerror(errno);
  }
}

/// False if it is time to stop.
bool replayed_input::wait_for(int fd, short events) const {
  std::array<pollfd, 2> both{{{fd, events, 0}, {stop_.fd(), POLLIN, 0}}};
  while (::poll(both.data(), both.size(), -1) < 0 && errno == EINTR) {
  }
  return both[1].revents == 0;
}

}  // namespace bulkhead::tools
