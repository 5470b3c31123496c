// For LD_PRELOAD: hides the lines of /proc whose keys are in TEST_HIDDEN_KEYS.

#include <sys/syscall.h>
#include <unistd.h>

#include <cstdlib>
#include <sstream>
#include <string>

namespace {

// Read at once, since the spawner later takes on other environments.
const std::string hidden_keys = std::getenv("TEST_HIDDEN_KEYS");

}  // namespace

extern "C" ssize_t pread(int file, void* buffer, std::size_t most, off_t offset) {
  const auto size = ::syscall(SYS_pread64, file, buffer, most, offset);
  auto* const text = static_cast<char*>(buffer);
  std::istringstream keys{hidden_keys};
  for (std::string key; size > 0 && keys >> key;) {
    const auto at = std::string_view{text, static_cast<std::size_t>(size)}.find('\n' + key + ':');
    if (at != std::string_view::npos) text[at + 1] = '#';
  }
  return size;
}
