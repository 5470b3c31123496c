#include "libcore/slots/slot_table.hpp"

#include <sys/stat.h>

#include <cstdlib>
#include <sstream>
#include <stdexcept>

namespace bulkhead::internal {
namespace {

bool lock_byte(int fd, std::size_t number, short type) {
  struct flock range{};
  range.l_type = type;
  range.l_whence = SEEK_SET;
  range.l_start = static_cast<off_t>(number);
  range.l_len = 1;
  return ::fcntl(fd, F_OFD_SETLK, &range) == 0;
}

}  // namespace

std::shared_ptr<const slot_table> slot_table::create(std::size_t capacity) {
  const auto token = random_token();
  auto file = memory_file(token);
  checked(::fchmod(file.get(), S_IRUSR | S_IWUSR), "make the shared slots private");
  auto address = std::to_string(::getpid()) + ' ' + std::to_string(file.get()) + ' ' + token;
  return std::make_shared<slot_table>(std::move(file), std::move(address), capacity);
}

slot_table::offer slot_table::join() {
  const char* text = std::getenv(variable);
  if (text == nullptr || *text == '\0') return {};
  unsigned pid = 0;
  unsigned fd = 0;
  std::string token;
  std::size_t capacity = 0;
  std::size_t reserved = 0;
  duration::rep deadline = 0;
  if (!(std::istringstream{text} >> pid >> fd >> token >> capacity >> reserved >> deadline)) {
    throw std::runtime_error{std::string{variable} + " is damaged"};
  }
  // The process may be gone and its number reused, so look before opening it for writing.
  const auto path = "/proc/" + std::to_string(pid) + "/fd/" + std::to_string(fd);
  struct stat status{};
  checked(::stat(path.c_str(), &status), "reach the outer program's slots");
  const bool plausible = S_ISREG(status.st_mode) && status.st_uid == ::geteuid() &&
                         static_cast<std::size_t>(status.st_size) == token.size();
  if (!plausible || read_file(path) != token) {
    throw std::runtime_error{"the outer program is gone or belongs to another user"};
  }
  auto file = open_file(path, O_RDWR, "open the outer slots");
  auto address = std::to_string(pid) + ' ' + std::to_string(fd) + ' ' + token;
  return {std::make_shared<slot_table>(std::move(file), std::move(address), capacity), reserved,
          time_point{duration{deadline}}};
}

std::string slot_table::advertise(std::size_t reserved, time_point deadline) const {
  return address_ + ' ' + std::to_string(capacity_) + ' ' + std::to_string(reserved) + ' ' +
         std::to_string(deadline.time_since_epoch().count());
}

bool slot_table::try_claim(std::size_t number) const {
  return lock_byte(file_.get(), number, F_WRLCK);
}

void slot_table::release(std::size_t number) const { lock_byte(file_.get(), number, F_UNLCK); }

}  // namespace bulkhead::internal
