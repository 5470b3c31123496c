#include "tools/measure/machines.hpp"

#include <sys/utsname.h>

#include <ctime>
#include <fstream>
#include <sstream>

#include <fmt/chrono.h>

#include <bulkhead/command.hpp>

#include "tools/common/io.hpp"
#include "tools/common/rows.hpp"
#include "tools/common/text.hpp"

namespace bulkhead::tools {
namespace {

std::vector<std::string> node_names(const runtime& rt, const std::vector<std::string>& allowed) {
  if (!allowed.empty()) return allowed;
  std::vector<std::string> names;
  for (const auto& one : rt.nodes()) {
    if (!one.draining) names.push_back(one.name);
  }
  return names;
}

result<machine> reach(runtime& rt, const std::string& name) {
  if (name == local_node().name) return machine{{}, {name}};
  auto found = rt.probe(name);
  if (found) return machine{name, {name}};
  if (found.error().message.find(name) == std::string::npos) {
    found.error().message.insert(0, name + ": ");
  }
  return found.error();
}

std::optional<std::string> cpu_model(std::istream&& info) {
  for (std::string line; std::getline(info, line);) {
    const auto colon = line.find(": ");
    if (line.starts_with("model name") && colon != std::string::npos) return line.substr(colon + 2);
  }
  return std::nullopt;
}

}  // namespace

result<machine> first_machine(runtime& rt, const std::vector<std::string>& allowed) {
  std::optional<failure> reasons;
  for (const auto& name : node_names(rt, allowed)) {
    auto found = reach(rt, name);
    if (found) return found;
    if (reasons) found.error().message.insert(0, reasons->message + "; ");
    reasons = found.error();
  }
  if (reasons) return *reasons;
  return machine{};
}

std::vector<machine> answering_machines(runtime& rt, const std::vector<std::string>& allowed) {
  const auto names = node_names(rt, allowed);
  if (names.empty()) return {machine{}};
  std::vector<machine> all;
  for (const auto& name : names) {
    if (auto found = reach(rt, name)) {
      all.push_back(std::move(*found));
    } else {
      complain(found.error().message);
    }
  }
  if (all.empty()) throw user_error{"no node answers, so nothing was measured"};
  return all;
}

nlohmann::ordered_json machine_row(const std::string& compiler) {
  utsname system{};
  ::uname(&system);
  auto row = new_row("machine");
  row["cpu"] = or_null(cpu_model(std::ifstream{"/proc/cpuinfo"}));
  row["cpus"] = usable_cpus();
  row["kernel"] = fmt::format("{} {} {}", system.sysname, system.release, system.machine);
  row["compiler"] = or_null(compiler.empty() ? std::nullopt : std::optional{compiler});
  row["bulkhead"] = version();
  row["date"] = fmt::format("{:%FT%TZ}", fmt::gmtime(std::time(nullptr)));
  row["node"] = nullptr;
  return row;
}

nlohmann::ordered_json node_row(nlohmann::ordered_json row, runtime& rt, const machine& where) {
  row.update({{"cpu", nullptr}, {"cpus", nullptr}, {"kernel", nullptr}, {"node", where.name}});
  for (const auto& one : rt.nodes()) {
    if (one.name == where.name) row["cpus"] = one.cpus;
  }
  const auto told = rt.run(exec, {.argv = {"/bin/sh", "-c", "uname -srm && cat /proc/cpuinfo"}},
                           {.timeout = std::chrono::seconds{10}, .on = where.on});
  if (!told) return row;
  row["kernel"] = told->out.substr(0, told->out.find('\n'));
  row["cpu"] = or_null(cpu_model(std::istringstream{told->out}));
  return row;
}

std::string node_of(const nlohmann::ordered_json& row) {
  return row["node"].is_string() ? row["node"].get<std::string>() : std::string{};
}

}  // namespace bulkhead::tools
