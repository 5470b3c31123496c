#include "libcore/os/mounts.hpp"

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

/// Lets the root be extended and compared like any other directory.
std::string without_lone_slash(const std::string& path) { return path == "/" ? "" : path; }

bool is_within(const std::string& path, const std::string& directory) {
  return (path + '/').starts_with(directory + '/');
}

struct mount {
  /// The directory of the filesystem that appears at `point`.
  std::string root;
  std::string point;
  std::string options;
};

std::vector<mount> parse_mounts(const std::string& text, std::string_view wanted_types) {
  std::vector<mount> mounts;
  std::istringstream lines{text};
  for (std::string line; std::getline(lines, line);) {
    const auto separator = line.find(" - ");
    if (separator == std::string::npos) continue;
    const auto rest = std::string_view{line}.substr(separator + 3);
    if (!lists(wanted_types, rest.substr(0, rest.find(' ')))) continue;
    std::string skipped;
    auto& one = mounts.emplace_back();
    std::istringstream{line} >> skipped >> skipped >> skipped >> one.root >> one.point;
    std::istringstream{std::string{rest}} >> skipped >> skipped >> one.options;
    one.root = without_lone_slash(unescaped(one.root));
    one.point = unescaped(one.point);
  }
  return mounts;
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
  path = without_lone_slash(*path);
  std::optional<std::string> found;
  for (const auto& one : parse_mounts(mounts, controller.empty() ? "cgroup2" : "cgroup")) {
    const bool serves = controller.empty() || lists(one.options, controller);
    // A later mount hides an earlier one.
    if (serves && is_within(*path, one.root)) found = one.point + path->substr(one.root.size());
  }
  return found;
}

std::optional<std::string> find_kernel_files(const std::string& path, const std::string& mounts) {
  const auto directory = without_lone_slash(path);
  for (const auto& one : parse_mounts(mounts, "proc sysfs cgroup cgroup2")) {
    if (is_within(one.point, directory)) return one.point;
  }
  return std::nullopt;
}

std::optional<std::string> own_cgroup(std::string_view controller) {
  return find_cgroup(controller, read_file("/proc/self/cgroup").value_or(""),
                     read_file("/proc/self/mountinfo").value_or(""));
}

std::vector<std::filesystem::path> own_cgroup_and_above(std::string_view controller) {
  auto own = own_cgroup(controller);
  if (!own) own = own_cgroup("");
  std::vector<std::filesystem::path> all;
  for (std::filesystem::path at = own.value_or(""); at.has_relative_path(); at = at.parent_path()) {
    all.push_back(at);
  }
  return all;
}

}  // namespace bulkhead::internal
