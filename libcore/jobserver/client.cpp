#include "libcore/jobserver/client.hpp"

#include <sstream>
#include <stdexcept>

namespace bulkhead::internal {
namespace {

/// Whether this process was given that pipe, and did not open something else under its number.
bool is_inherited_pipe(int number, int wrong_mode, struct stat& status) {
  return ::fcntl(number, F_GETFD) == 0 && ::fstat(number, &status) == 0 &&
         S_ISFIFO(status.st_mode) && (::fcntl(number, F_GETFL) & O_ACCMODE) != wrong_mode;
}

std::string path_of_jobserver(const std::string& address) {
  const auto stale = [&](const std::string& why) {
    return std::runtime_error{"the jobserver that MAKEFLAGS names (" + address + ") " + why};
  };
  struct stat reading{};
  if (constexpr std::string_view prefix = "fifo:"; address.starts_with(prefix)) {
    auto path = address.substr(prefix.size());
    if (::stat(path.c_str(), &reading) == 0 && S_ISFIFO(reading.st_mode)) return path;
    throw stale("is gone; unset MAKEFLAGS");
  }
  int in = -1;
  int out = -1;
  char comma = 0;
  struct stat writing{};
  if (!(std::istringstream{address} >> in >> comma >> out) || comma != ',') {
    throw stale("is of an unknown kind; unset MAKEFLAGS");
  }
  if (!is_inherited_pipe(in, O_WRONLY, reading) || !is_inherited_pipe(out, O_RDONLY, writing) ||
      reading.st_ino != writing.st_ino || in <= STDERR_FILENO) {
    throw stale("was not passed on; start the recipe's line with '+', or unset MAKEFLAGS");
  }
  return path_of_descriptor(in);
}

}  // namespace

jobserver_client::jobserver_client(const jobserver_flags& flags)
    : jobs_{flags.jobs},
      pipe_{open_file(path_of_jobserver(flags.address), O_RDWR | O_NONBLOCK,
                      "open the jobserver that MAKEFLAGS names")} {}

job_token jobserver_client::try_take() {
  const scoped_lock lock{mutex_};
  if (running_ > 0) {
    char byte = 0;
    if (::read(pipe_.get(), &byte, 1) != 1) return nullptr;
    taken_ += byte;
  }
  ++running_;
  return {this, [self = shared_from_this()](void*) { self->give_back(); }};
}

void jobserver_client::give_back() {
  const scoped_lock lock{mutex_};
  --running_;
  if (taken_.empty()) return;
  // The pipe has held this byte before, so it has room for it.
  std::ignore = ::write(pipe_.get(), &taken_.back(), 1);
  taken_.pop_back();
}

}  // namespace bulkhead::internal
