#include "tools/driver/input/input_file.hpp"

#include <fcntl.h>
#include <sys/eventfd.h>
#include <sys/stat.h>

namespace bulkhead::tools {

input_file::input_file(const std::string& path) : interrupt_{::eventfd(0, EFD_CLOEXEC)} {
  if (!interrupt_) fail_to("create an eventfd");
  if (path == "-") return;
  // A named pipe would otherwise block here, where no deadline applies.
  file_ = {path, O_RDONLY | O_NONBLOCK, "input list"};
  name_ = "'" + path + "'";
}

std::optional<byte_source> input_file::preview() const {
  constexpr off_t largest = off_t{32} << 20U;
  struct stat status{};
  if (::fstat(descriptor(), &status) != 0 || !S_ISREG(status.st_mode) || status.st_size > largest) {
    return std::nullopt;
  }
  return bytes_of(descriptor(), name_, ::lseek(descriptor(), 0, SEEK_CUR));
}

void input_file::interrupt() {
  is_interrupted_ = true;
  ::eventfd_write(interrupt_.fd(), 1);
}

}  // namespace bulkhead::tools
