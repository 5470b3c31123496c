#include "tools/driver/job/spool.hpp"

#include <fcntl.h>

#include <array>
#include <cstdlib>
#include <cstring>

namespace bulkhead::tools {
namespace {

std::string spool_folder() {
  const char* chosen = std::getenv("TMPDIR");
  return chosen != nullptr && *chosen != '\0' ? chosen : "/tmp";
}

}  // namespace

file unnamed_file() {
  auto name = spool_folder() + "/bulkhead-XXXXXX";
  file made{::mkostemp(name.data(), O_CLOEXEC)};
  if (made) ::unlink(name.c_str());
  return made;
}

void spool::append(std::string_view bytes) {
  const auto fitting = bytes.substr(0, most_in_memory_ - memory_.size());
  // At once, since each doubling would copy it.
  if (memory_.size() + fitting.size() > usually_in_memory) memory_.reserve(most_in_memory_);
  memory_ += fitting;
  bytes.remove_prefix(fitting.size());
  if (bytes.empty() || !loss_.empty()) return;
  if (!disk_) disk_ = unnamed_file();
  if (disk_ && write_all(disk_.fd(), bytes)) {
    on_disk_ += bytes.size();
  } else {
    loss_ = std::string{std::strerror(errno)} + " in " + spool_folder() + "; set TMPDIR";
  }
}

void spool::append(const spool& other) {
  try {
    other.read(other.size(), [this](std::string_view piece) {
      append(piece);
      return true;
    });
  } catch (const user_error& error) {
    loss_ = error.what();
  }
  if (loss_.empty()) loss_ = other.loss_;
}

bool spool::read(std::size_t most, const std::function<bool(std::string_view)>& take) const {
  if (!memory_.empty() && !take(std::string_view{memory_}.substr(0, most))) return false;
  const auto end = std::min(on_disk_, most - std::min(most, memory_.size()));
  std::array<char, 65536> block;
  for (std::size_t at = 0; at < end;) {
    const auto size =
        ::pread(disk_.fd(), block.data(), std::min(block.size(), end - at), static_cast<off_t>(at));
    if (size <= 0) fail_to("read back a job's output from " + spool_folder());
    if (!take({block.data(), static_cast<std::size_t>(size)})) return false;
    at += static_cast<std::size_t>(size);
  }
  return true;
}

std::string spool::head(std::size_t most) const {
  std::string bytes;
  read(most, [&](std::string_view piece) {
    bytes += piece;
    return true;
  });
  return bytes;
}

}  // namespace bulkhead::tools
