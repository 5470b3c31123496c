#include "actors/worker/spec.hpp"

#include "libcore/confine/writable_places.hpp"
#include "libcore/decisions/verdict.hpp"
#include "libcore/registry/registry.hpp"

namespace bulkhead::internal {
namespace {

constexpr std::size_t smallest_cap = 1_MiB;

std::optional<failure> check_in_process(const worker_spec& spec) {
  const auto refuse = [](const std::string& what) {
    return invalid_request("in_process work cannot have " + what +
                           "; use fresh or warm isolation, or leave it out");
  };
  if (spec.options().memory) return refuse("a memory cap");
  if (spec.options().max_processes || spec.options().cpu_time)
    return refuse("a process or CPU limit");
  if (spec.options().confine) return refuse("confinement");
  if (spec.options().capture_output) return refuse("its output captured");
  if (spec.opened.target.kind == detail::entry_kind::command) return refuse("a command to run");
  const auto is_elsewhere = [](const std::string& name) { return name != local_node().name; };
  if (std::ranges::any_of(spec.options().on, is_elsewhere)) return refuse("a node to run on");
  return std::nullopt;
}

std::optional<failure> check_limits(const worker_spec& spec) {
  const auto& limits = spec.options();
  if (limits.memory && *limits.memory < smallest_cap) {
    return invalid_request("a memory cap of " + format_size(*limits.memory) +
                           " is too small to start a worker in; the cap is in bytes, and the "
                           "smallest is " +
                           format_size(smallest_cap));
  }
  if (limits.max_processes == 0U) {
    return invalid_request("max_processes is 0, but the worker itself counts; use 1 or more");
  }
  if (limits.per_node == 0U) return invalid_request("per_node is 0; use 1 or more");
  if (limits.cpu_time && !spec.opened.single) {
    return invalid_request("cpu_time limits a whole process; use fresh isolation or a timeout");
  }
  if (const auto& rules = spec.options().confine;
      rules && rules->allow_write.size() > writable_places::most) {
    return invalid_request("writing is allowed to " + std::to_string(rules->allow_write.size()) +
                           " paths, and the most is " + std::to_string(writable_places::most) +
                           "; allow the folders that hold them");
  }
  return std::nullopt;
}

std::optional<failure> check_caps(const worker_spec& spec, std::optional<std::size_t> budget) {
  const auto& options = spec.options();
  if (options.retry.attempts == 0) {
    return invalid_request("retry.attempts is 0, but the first attempt counts; use 1 or more");
  }
  // An exposed object is part of the host, which the budget does not cover.
  if (budget && !options.memory && !spec.object) {
    const std::string remedy = spec.in_process() ? "use warm isolation and set .memory"
                               : spec.opened.actor
                                   ? "set .memory"
                                   : "set .memory, with .memory_up_to to let it grow";
    return invalid_request("work without a cap cannot run under a memory budget; " + remedy +
                           ", or use a runtime without a budget");
  }
  if (budget && options.memory > budget) {
    return invalid_request("a cap of " + format_size(*options.memory) +
                           " can never fit the memory budget of " + format_size(*budget) +
                           "; lower the cap or raise the budget");
  }
  if (options.memory_up_to && !options.memory) {
    return invalid_request("memory_up_to needs a cap to start from; set .memory");
  }
  if (options.memory_up_to && options.memory_up_to < options.memory) {
    return invalid_request("memory_up_to is " + format_size(*options.memory_up_to) +
                           ", below the cap of " + format_size(*options.memory) +
                           " that it is to grow from; raise it, or lower the cap");
  }
  return std::nullopt;
}

/// The rules must mean the same to a command that starts in another directory.
void anchor_paths(confinement& rules) {
  for (auto* paths : {&rules.allow_read, &rules.allow_write}) {
    for (auto& path : *paths) path = std::filesystem::absolute(path);
  }
}

}  // namespace

result<worker_spec> finalize_without_environment(worker_spec spec, const runtime_core& core) {
  auto problem = spec.in_process() ? core.problem() : core.problem_with_processes();
  if (!problem) problem = spec.in_process() ? check_in_process(spec) : check_limits(spec);
  if (!problem) problem = check_caps(spec, core.options().memory_budget);
  if (!problem) problem = core.nodes().check_names(spec.options().on);
  const bool may_be_late = spec.in_process() || !core.options().worker_program.empty();
  if (!problem && spec.entry) problem = check_entry(*spec.entry, may_be_late);
  if (problem) return std::move(*problem);
  // Above this the kernel's counters wrap around, and no machine has as much.
  if (auto& cap = spec.opened.options.memory) cap = std::min(*cap, own_limits.bytes);
  if (auto& most = spec.opened.options.memory_up_to) {
    most = std::min({*most, own_limits.bytes, core.options().memory_budget.value_or(*most)});
  }
  try {
    if (auto& rules = spec.opened.options.confine) anchor_paths(*rules);
    spec.opened.limits = core.limits();
    spec.opened.runtime = core.tag;
    spec.opening_frame = detail::encode(spec.opened, own_limits);
  } catch (const detail::codec_error& error) {
    return invalid_request(std::string{"the trace cannot be sent: "} + error.what());
  } catch (const std::exception& error) {
    return failure{failure_kind::start_failed, explain(error)};
  }
  return spec;
}

result<std::shared_ptr<const worker_spec>> finalize(worker_spec spec, const runtime_core& core) {
  auto checked = finalize_without_environment(std::move(spec), core);
  if (!checked) return std::move(checked.error());
  try {
    if (!checked->in_process() && !checked->environment)
      checked->environment = process_environment::capture();
  } catch (const std::exception& error) {
    return failure{failure_kind::start_failed, explain(error)};
  }
  return std::make_shared<const worker_spec>(std::move(*checked));
}

std::shared_ptr<const worker_spec> with_cap(worker_spec spec, std::size_t cap) {
  spec.opened.options.memory = cap;
  spec.opening_frame = detail::encode(spec.opened, own_limits);
  return std::make_shared<const worker_spec>(std::move(spec));
}

}  // namespace bulkhead::internal
