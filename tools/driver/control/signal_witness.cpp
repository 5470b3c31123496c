#include "tools/driver/control/signal_witness.hpp"

#include <unistd.h>

#include <cstdlib>
#include <filesystem>
#include <fstream>

namespace bulkhead::tools {
namespace {

/// Empty if the process is gone.
std::string status_field(const std::string& path, const std::string& name) {
  std::ifstream status{path};
  const auto start = name + ":\t";
  for (std::string line; std::getline(status, line);) {
    if (line.starts_with(start)) return line.substr(start.size());
  }
  return {};
}

std::string find_warden() {
  namespace fs = std::filesystem;
  const auto driver = std::to_string(::getpid());
  std::error_code error;
  for (fs::directory_iterator one{"/proc", error}, end; one != end; one.increment(error)) {
    auto path = (one->path() / "status").string();
    if (status_field(path, "Name") != "bulkhead-warden") continue;
    if (status_field(path, "PPid") == driver) return path;
  }
  return {};
}

}  // namespace

bool signal_witness::has_got(int signal) {
  if (!path_) path_ = find_warden();
  const auto pending = status_field(*path_, "ShdPnd");
  return pending.empty() || (std::strtoull(pending.c_str(), nullptr, 16) >> (signal - 1) & 1U) != 0;
}

}  // namespace bulkhead::tools
