#include "libcore/cgroup/delegation.hpp"

#include <sys/xattr.h>

#include <algorithm>
#include <stdexcept>

#include "libcore/cgroup/user_manager.hpp"
#include "libcore/os/file.hpp"
#include "libcore/os/mounts.hpp"

namespace bulkhead::internal {
namespace {

using std::filesystem::path;

bool has_unit_name(const path& cgroup) {
  return cgroup.extension() == ".service" || cgroup.extension() == ".scope";
}

bool has_attribute(const path& cgroup, const char* name) {
  return ::getxattr(cgroup.c_str(), name, nullptr, 0) > 0;
}

/// Other managers borrow systemd's names. A sandbox can hide /run, so that is not the only sign.
bool is_run_by_systemd(const systemd_unit& unit) {
  return unit.of_user || ::access("/run/systemd/system", F_OK) == 0 ||
         has_attribute(unit.cgroup, "user.invocation_id");
}

std::optional<systemd_unit> managing_unit(const path& directory) {
  if (auto unit = enclosing_unit(directory)) return is_run_by_systemd(*unit) ? unit : std::nullopt;
  // A cgroup namespace hides the unit's name, but not its attributes.
  for (auto at = directory; at.has_relative_path(); at = at.parent_path()) {
    if (has_attribute(at, "user.invocation_id")) return systemd_unit{at};
  }
  return std::nullopt;
}

/// On v1, systemd keeps its records in a hierarchy of its own.
std::optional<systemd_unit> managing_unit_v1(const path& directory) {
  if (!has_unit_name(directory) && directory.extension() != ".slice") return std::nullopt;
  auto records = own_cgroup("");
  if (!records || !enclosing_unit(*records)) records = own_cgroup("name=systemd");
  return managing_unit(records.value_or(""));
}

bool is_marked_delegated(const systemd_unit& unit) {
  if (has_attribute(unit.cgroup, "user.delegate")) return true;
  if (has_attribute(unit.cgroup, "trusted.delegate")) return true;
  // Older managers leave no mark that a user can read, but give a cgroup away only to delegate it.
  struct stat status{};
  return !unit.of_user && ::stat(unit.cgroup.c_str(), &status) == 0 && status.st_uid != 0 &&
         status.st_uid == ::geteuid();
}

}  // namespace

std::optional<systemd_unit> enclosing_unit(const path& directory) {
  std::optional<systemd_unit> innermost;
  path at;
  for (const auto& name : directory) {
    at /= name;
    if (!has_unit_name(name)) continue;
    const bool of_user = innermost && innermost->cgroup.filename().string().starts_with("user@");
    innermost = {at, of_user};
  }
  return innermost;
}

bool is_in_worker_cgroup(const path& directory) {
  return std::any_of(directory.begin(), directory.end(), [](const path& name) {
    const auto& text = name.native();
    return text.starts_with("bulkhead-") && !name.has_extension() &&
           std::ranges::count(text, '-') == 3;
  });
}

void require_delegation(mechanism version, const std::string& own) {
  // The outer runtime that made this cgroup has already checked.
  if (is_in_worker_cgroup(own)) return;
  const auto unit = version == mechanism::cgroup2 ? managing_unit(own) : managing_unit_v1(own);
  if (!unit || is_marked_delegated(*unit)) return;
  const auto name = has_unit_name(unit->cgroup) ? unit->cgroup.filename().string() : "this unit";
  try {
    if (unit->of_user && user_manager_delegates(name)) return;
  } catch (const std::exception& error) {
    throw std::runtime_error{"cannot ask whether " + name + " is delegated: " + error.what()};
  }
  throw std::runtime_error{"systemd has not delegated " + name};
}

}  // namespace bulkhead::internal
