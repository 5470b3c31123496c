#include <filesystem>
#include <fstream>

#include <fmt/format.h>

#include <bulkhead/bulkhead.hpp>

#include "tools/common/command_line.hpp"
#include "tools/common/io.hpp"
#include "tools/common/node_options.hpp"
#include "tools/common/rows.hpp"
#include "tools/common/terminal.hpp"
#include "tools/common/text.hpp"
#include "tools/driver/commands/commands.hpp"
#include "tools/driver/control/login_scope.hpp"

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
       "In a systemd service, delegate its cgroup:",
       {"systemctl edit NAME.service, add Delegate=yes under [Service], and restart it.",
        "Add KillMode=mixed too, so that stopping it signals the driver, which then ends its jobs.",
        "Start Bulkhead straight from ExecStart=, or with exec from a script.",
        "For one command: systemd-run --user --scope -p Delegate=yes bulkhead map ..."}},
      {"login",
       "At a login, the driver asks your systemd user manager for a scope. That needs:",
       {"cgroup v2, and the packages libpam-systemd and dbus-user-session;",
        "a login of your own (ssh, a console, machinectl shell), not su or sudo."}},
      {"container",
       "In Docker or Podman, make the cgroup filesystem writable:",
       {"docker run --cgroupns=private --security-opt writable-cgroups=true ...  (Docker 28 on)",
        "podman run --systemd=always ...",
        "Then make Bulkhead the container's only process tree, for example with exec."}},
      {"kubernetes",
       "In Kubernetes, the node's runtime has to allow that:",
       {"Give a containerd runtime handler cgroup_writable = true  (containerd 2.1 on),",
        "and name its RuntimeClass in the pod's runtimeClassName.",
        "Without it, set resources.limits.memory well above the sum of the caps."}},
      {"slurm",
       "Under Slurm, which does not delegate a job's cgroup:",
       {"Caps stay sampled. Ask for --mem well above the sum of the caps, or give each job",
        "a step, which Slurm limits if it has ConstrainRAMSpace=yes: srun --exact --mem=SIZE ..."}},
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

/// Linux can be booted to count memory but not swap, and a job over its cap then swaps instead.
bool lets_swap(const std::string& cgroup) {
  const std::filesystem::path home = cgroup;
  std::ifstream areas{"/proc/swaps"};
  std::string line;
  const bool has_swap = std::getline(areas, line) && std::getline(areas, line);
  return has_swap && exists(home / "memory.max") && !exists(home / "memory.swap.max");
}

bool lets_jobs_swap(const enforcement& caps) {
  return caps.for_commands == mechanism::cgroup2 && lets_swap(caps.mechanisms.front().note);
}

struct findings {
  /// What `run` and `map` get for a memory cap.
  enforcement caps;
  /// What a runtime with the default options gets.
  mechanism for_functions = mechanism::none;
  bool in_scope = false;
  /// Why the driver asks for no scope, though it has no cgroup.
  std::optional<std::string> no_scope{};
  bool swap_is_uncapped = false;
  /// Why a confined command could not be run.
  std::optional<std::string> no_confinement{};
  /// Its name is empty for this machine. If it is not connected, nothing else is known.
  node_snapshot node{.cpus = usable_cpus(), .memory = usable_memory(), .connected = true};

  /// Why a node that is connected cannot run a job as it is given.
  std::optional<std::string> refusal{};

  std::optional<std::string> problem() const { return node.connected ? refusal : node.problem; }
  bool is_kernel_enforced() const {
    return caps.for_commands == mechanism::cgroup1 || caps.for_commands == mechanism::cgroup2;
  }
};

std::string as_json(const findings& found) {
  auto row = new_row("doctor");
  const auto& node = found.node;
  row.update({{"node", or_null(node.name.empty() ? std::nullopt : std::optional{node.name})},
              {"problem", or_null(found.problem())}});
  if (!node.connected) return json_line(row);
  row.update({{"version", version()},
              {"mechanism", to_string(found.caps.for_commands)},
              {"function_mechanism", to_string(found.for_functions)},
              {"kernel_enforced", found.is_kernel_enforced()},
              {"scope", found.in_scope},
              {"scope_note", or_null(found.no_scope)},
              {"swap_uncapped", found.swap_is_uncapped},
              {"cpus", node.cpus},
              {"memory_bytes", node.memory},
              {"slots", node.slots},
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

std::string remedies_as_text(const terminal& screen) {
  std::string text;
  for (const auto& one : cgroup_remedies()) {
    text +=
        '\n' + screen.paint(tone::strong, one.title) + "\n  " + joined(one.lines, "\n  ") + '\n';
  }
  return text;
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
  text += rows.render() + '\n';
  if (found.in_scope) text += "Scope: the driver gets one from systemd for each capped run\n";
  if (found.no_scope) text += "Scope: not asked for, since " + printable(*found.no_scope) + '\n';
  if (found.swap_is_uncapped) {
    text += "Swap: not capped, since the kernel does not count it; boot with swapaccount=1\n";
  }
  text += fmt::format("Library functions: {}{}\nConfinement: {}\nCPUs: {}; default slots: {}\n",
                      to_string(found.for_functions),
                      found.in_scope ? " (cgroup2 with runtime_options::own_scope)" : "",
                      printable(found.no_confinement.value_or("available")), usable_cpus(),
                      found.node.slots);
  text += "In a systemd service: set KillMode=mixed, so that a stop signals only the driver\n";
  return found.is_kernel_enforced() ? text : text + remedies_as_text(screen);
}

std::string as_text(const std::vector<findings>& nodes) {
  table rows{"lrrrll", {"node", "CPUs", "memory", "slots", "caps", "confinement"}};
  std::string notes;
  bool lacks_cgroups = false;
  for (const auto& found : nodes) {
    const auto& node = found.node;
    const auto name = printable(node.name.empty() ? local_node().name : node.name);
    const auto note = [&](const std::string& text) {
      notes += name + ": " + printable(text) + '\n';
    };
    if (!node.connected) {
      rows.add({name, "-", "-", "-", "unusable", "-"});
      note(node.problem);
      continue;
    }
    rows.add({name, std::to_string(node.cpus), format_size(node.memory), std::to_string(node.slots),
              std::string{to_string(found.caps.for_commands)},
              found.no_confinement ? "unavailable" : "available"});
    if (found.refusal) note(*found.refusal);
    if (found.no_confinement) note("confinement is " + *found.no_confinement);
    if (found.swap_is_uncapped) note("swap is not capped; boot with swapaccount=1");
    lacks_cgroups = lacks_cgroups || !found.is_kernel_enforced();
  }
  if (lacks_cgroups) {
    notes += "Without cgroups a cap is sampled, so a job can overshoot it briefly.\n" +
             remedies_as_text(terminal{STDOUT_FILENO});
  }
  return rows.render("") + (notes.empty() ? "" : '\n' + notes);
}

const task do_nothing{"doctor", [](int /*unused*/) {}};
const task check_swap{"doctor.swap", lets_swap};

enforcement probe_of(runtime& rt) {
  auto caps = rt.probe();
  if (!caps) throw user_error{caps.error().message};
  return std::move(*caps);
}

void try_scope(findings& found) {
  found.no_scope = why_no_scope();
  if (found.no_scope) return;
  runtime scoped{{.own_scope = true}};
  found.caps = probe_of(scoped);
  found.in_scope = found.is_kernel_enforced();
  found.swap_is_uncapped = lets_jobs_swap(found.caps);
}

findings examine(const std::string& cgroup_root) {
  runtime rt{{.cgroup_root = cgroup_root}};
  const auto caps = probe_of(rt);
  findings found{
      .caps = caps, .for_functions = caps.for_functions, .swap_is_uncapped = lets_jobs_swap(caps)};
  found.node.slots = rt.snapshot().slots;
  if (!found.is_kernel_enforced()) try_scope(found);
  if (const auto tried = rt.run(do_nothing, 0, {.confine = confinement{}}); !tried) {
    found.no_confinement = "unavailable: " + tried.error().message;
  }
  return found;
}

/// In the node's own words, if it would not take the work at all.
template <class T>
std::optional<std::string> refusal_of(const outcome<T>& tried, const std::string& name) {
  if (tried) return std::nullopt;
  const auto& error = tried.error();
  const bool names_it = error.detail.contains("nodes") && error.detail["nodes"].contains(name);
  return names_it ? error.detail["nodes"].value(name, "") : error.message;
}

findings examine(runtime& rt, const std::string& name) {
  const auto caps = rt.probe(name);
  const auto nodes = rt.nodes();
  findings found{.caps = {}, .node = *std::ranges::find(nodes, name, &node_snapshot::name)};
  found.node.connected = found.node.connected && caps.has_value();
  if (!found.node.connected) return found;
  found.caps = *caps;
  found.for_functions = caps->for_functions;
  found.refusal = refusal_of(rt.run(do_nothing, 0, {.on = {name}}), name);
  if (caps->for_commands == mechanism::cgroup2) {
    found.swap_is_uncapped =
        rt.run(check_swap, caps->mechanisms.front().note, {.on = {name}}) == true;
  }
  // A command with a directory of its own can run on a node that lacks the host's.
  const command anywhere{.argv = {"/bin/sh", "-c", ":"}, .directory = "/"};
  const run_options confined{.confine = confinement{}, .on = {name}};
  const auto why_not = found.refusal ? refusal_of(rt.run(exec, anywhere, confined), name)
                                     : refusal_of(rt.run(do_nothing, 0, confined), name);
  if (why_not) found.no_confinement = "unavailable: " + *why_not;
  return found;
}

int examine_nodes(const runtime_options& where, bool json) {
  runtime rt{where};
  if (rt.nodes().size() != where.nodes.size()) throw user_error{rt.probe().error().message};
  std::vector<findings> all;
  for (const auto& one : where.nodes) {
    all.push_back(one.launcher.empty() ? examine(where.cgroup_root) : examine(rt, one.name));
    if (json) print(as_json(all.back()));
  }
  if (!json) print(as_text(all));
  return std::ranges::any_of(all, [](auto& one) { return one.problem().has_value(); }) ? some_failed
                                                                                       : all_ok;
}

}  // namespace

int doctor_command(const arguments& given) {
  command_line line{
      "Usage: bulkhead doctor [options]\n\n"
      "Says how this machine or each node can enforce limits, and how to get more.",
      "Examples:\n  bulkhead doctor --json | jq .mechanism\n  bulkhead doctor --ssh a,b"};
  bool json = false;
  std::string cgroup_root;
  line.flag("--json", json, "print one row of JSON");
  line.text("--cgroup-root", "PATH", "try this delegated cgroup",
            [&](const std::string& path) { cgroup_root = path; });
  node_options nodes;
  nodes.add_to(line);
  const auto operands = line.parse(given, false);
  if (!operands) return all_ok;
  if (!operands->empty()) throw user_error{"doctor takes no '" + operands->front() + "'"};

  runtime_options where{.cgroup_root = cgroup_root};
  nodes.apply_to(where);
  if (!where.nodes.empty()) return examine_nodes(where, json);
  const auto found = examine(cgroup_root);
  print(json ? as_json(found) : as_text(found));
  return all_ok;
}

}  // namespace bulkhead::tools
