#include "libcore/os/cgroup_mounts.hpp"

#include <sstream>

#include "libcore/os/file.hpp"

namespace bulkhead::internal {
namespace {

/// Undoes the kernel's octal escapes, such as \040 for a space.
std::string unescaped(std::string path) {
  for (auto at = path.find('\\'); at != std::string::npos && at + 3 < path.size();
       at = path.find('\\', at + 1)) {
    const int code = (path[at + 1] - '0') * 64 + (path[at + 2] - '0') * 8 + (path[at + 3] - '0');
    path.replace(at, 4, 1, static_cast<char>(code));
  }
  return path;
}

std::optional<std::string> membership_path(std::string_view controller, const std::string& text) {
  std::istringstream lines{text};
  std::string id;
  std::string controllers;
  std::string path;
  while (std::getline(lines, id, ':') && std::getline(lines, controllers, ':') &&
         std::getline(lines, path)) {
    if (controller.empty() ? controllers.empty() : lists(controllers, controller)) return path;
  }
  return std::nullopt;
}

}  // namespace

bool lists(std::string_view list, std::string_view word) {
  while (!list.empty()) {
    const auto end = std::min(list.find_first_of(", \n"), list.size());
    if (list.substr(0, end) == word) return true;
    list.remove_prefix(std::min(end + 1, list.size()));
  }
  return false;
}

std::optional<std::string> find_cgroup(std::string_view controller, const std::string& membership,
                                       const std::string& mounts) {
  auto path = membership_path(controller, membership);
  if (!path || path->starts_with("/..")) return std::nullopt;  // Outside our cgroup namespace.
  if (*path == "/") path->clear();
  std::optional<std::string> found;
  std::istringstream lines{mounts};
  for (std::string line; std::getline(lines, line);) {
    const auto separator = line.find(" - cgroup");
    if (separator == std::string::npos) continue;
    std::string skipped;
    std::string root;
    std::string mount_point;
    std::string type;
    std::string options;
    std::istringstream{line} >> skipped >> skipped >> skipped >> root >> mount_point;
    std::istringstream{line.substr(separator + 3)} >> type >> skipped >> options;
    if (controller.empty() ? type != "cgroup2" : !lists(options, controller)) continue;
    root = root == "/" ? "" : unescaped(root);
    // A later mount hides an earlier one.
    if ((*path + '/').starts_with(root + '/')) {
      found = unescaped(mount_point) + path->substr(root.size());
    }
  }
  return found;
}

std::optional<std::string> own_cgroup(std::string_view controller) {
  return find_cgroup(controller, read_file("/proc/self/cgroup").value_or(""),
                     read_file("/proc/self/mountinfo").value_or(""));
}

}  // namespace bulkhead::internal
