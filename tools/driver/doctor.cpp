#include <fmt/format.h>

#include <bulkhead/bulkhead.hpp>

#include "tools/common/command_line.hpp"
#include "tools/common/io.hpp"
#include "tools/common/rows.hpp"
#include "tools/common/terminal.hpp"
#include "tools/common/text.hpp"
#include "tools/driver/commands.hpp"

namespace bulkhead::tools {
namespace {

struct remedy {
  const char* where;
  const char* title;
  std::vector<std::string> lines;
};

const std::vector<remedy>& cgroup_remedies() {
  static const std::vector<remedy> all{
      {"systemd",
       "Under systemd, give Bulkhead a cgroup of its own:",
       {"systemd-run --user --scope -p Delegate=yes bulkhead map ...",
        "In a service, add Delegate=yes to its [Service] section."}},
      {"container",
       "In a container, make the cgroup filesystem writable:",
       {"podman run --systemd=always ...",
        "docker run --cgroupns=private --security-opt writable-cgroups=true ...  (Docker 28 on)",
        "Then make Bulkhead the container's only process tree, for example with exec."}},
      {"other",
       "Anywhere else:",
       {"Name an empty cgroup that is delegated to you with --cgroup-root PATH.",
        "cgroup v1 has no delegation: it needs root, or a memory cgroup that you own."}}};
  return all;
}

std::string_view meaning_of(mechanism which) {
  if (which == mechanism::rlimit) {
    return "limits each process's heap; not used for commands, which it can keep from starting";
  }
  return which == mechanism::watch ? "samples the tree every few ms, so a job can overshoot briefly"
                                   : "the kernel enforces the cap on the whole tree";
}

struct findings {
  enforcement caps;
  /// Why a confined command could not be run.
  std::optional<std::string> no_confinement;
  std::size_t slots;

  bool is_kernel_enforced() const {
    return caps.for_commands == mechanism::cgroup1 || caps.for_commands == mechanism::cgroup2;
  }
};

std::string as_json(const findings& found) {
  auto row = new_row("doctor");
  row.update({{"version", version()},
              {"mechanism", to_string(found.caps.for_commands)},
              {"function_mechanism", to_string(found.caps.for_functions)},
              {"kernel_enforced", found.is_kernel_enforced()},
              {"cpus", usable_cpus()},
              {"slots", found.slots},
              {"confinement", !found.no_confinement},
              {"confinement_note", or_null(found.no_confinement)},
              {"remedies", nlohmann::json::object()}});
  for (const auto& [which, available, note] : found.caps.mechanisms) {
    row["mechanisms"].push_back(
        {{"name", to_string(which)},
         {"available", available},
         {"note", or_null(note.empty() ? std::nullopt : std::optional{note})}});
  }
  if (!found.is_kernel_enforced()) {
    for (const auto& one : cgroup_remedies()) row["remedies"][one.where] = joined(one.lines, "\n");
  }
  return json_line(row);
}

std::string as_text(const findings& found) {
  const terminal screen{STDOUT_FILENO};
  const auto in_use = found.caps.for_commands;
  auto text = fmt::format(
      "Memory caps: {} ({})\n",
      screen.paint(found.is_kernel_enforced() ? tone::good : tone::warning, to_string(in_use)),
      meaning_of(in_use));
  table rows{"lll", {}};
  for (const auto& [which, available, note] : found.caps.mechanisms) {
    rows.add({std::string{to_string(which)},
              which == in_use ? "in use"
              : available     ? "available"
                              : "unavailable",
              printable(note.empty() ? meaning_of(which) : note)});
  }
  text += rows.render() +
          fmt::format("\nLibrary functions: {}\nConfinement: {}\nCPUs: {}; default slots: {}\n",
                      to_string(found.caps.for_functions),
                      printable(found.no_confinement.value_or("available")), usable_cpus(),
                      found.slots);
  if (found.is_kernel_enforced()) return text;
  for (const auto& one : cgroup_remedies()) {
    text +=
        '\n' + screen.paint(tone::strong, one.title) + "\n  " + joined(one.lines, "\n  ") + '\n';
  }
  return text;
}

const task do_nothing{"doctor", [](int /*unused*/) {}};

}  // namespace

int doctor_command(const arguments& given) {
  command_line line{
      "Usage: bulkhead doctor [options]\n\n"
      "Says how this machine can enforce limits, and how to get more.",
      "Example:\n  bulkhead doctor --json | jq .mechanism"};
  bool json = false;
  std::string cgroup_root;
  line.flag("--json", json, "print one row of JSON");
  line.text("--cgroup-root", "PATH", "try this delegated cgroup",
            [&](const std::string& path) { cgroup_root = path; });
  const auto operands = line.parse(given, false);
  if (!operands) return all_ok;
  if (!operands->empty()) throw user_error{"doctor takes no '" + operands->front() + "'"};

  runtime rt{{.cgroup_root = cgroup_root}};
  auto caps = rt.probe();
  if (!caps) throw user_error{caps.error().message};
  findings found{std::move(*caps), std::nullopt, rt.snapshot().slots};
  if (const auto tried = rt.run(do_nothing, 0, {.confine = confinement{}}); !tried) {
    found.no_confinement = "unavailable: " + tried.error().message;
  }
  print(json ? as_json(found) : as_text(found));
  return all_ok;
}

}  // namespace bulkhead::tools
