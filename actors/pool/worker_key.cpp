#include "actors/pool/worker_key.hpp"

#include <unistd.h>

#include "actors/run/nested_run.hpp"
#include "libcore/registry/registry.hpp"

namespace bulkhead::internal {
namespace {

run_options as_run_options(const worker_options& options) {
  return {.memory = options.memory,
          .concurrency = 1,
          .isolation = options.isolation,
          .trace = options.trace,
          .confine = options.confine,
          .max_processes = options.max_processes,
          .on = options.on};
}

result<process_environment::note> present_environment() {
  try {
    auto environment = process_environment::note::take();
    environment.id.user = ::geteuid();
    environment.id.group = ::getegid();
    return environment;
  } catch (const std::exception& error) {
    return failure{failure_kind::start_failed, explain(error)};
  }
}

const process_environment::identity& identity_of(const worker_key& key) {
  return key.spec->environment ? key.spec->environment->id : key.environment.id;
}

}  // namespace

result<std::shared_ptr<const worker_key>> worker_key::of(const detail::recipe& wanted,
                                                         const worker_options& options,
                                                         const runtime_core& core,
                                                         const actor_birth& birth) {
  if (auto mistake = check_mailbox_options(options)) return std::move(*mistake);
  if (!options.name.empty() && !birth.terms) {
    return invalid_request(
        "only an actor can have a name; leave .name unset, or use runtime::spawn");
  }
  if (options.isolation == isolation::fresh) {
    return invalid_request("a behaviour keeps its state, so it needs warm or in_process isolation");
  }
  auto spec = finalize_without_environment(
      {.opened = {.target = target_of(*wanted.behaviour, options.expected_version),
                  .options = as_run_options(options),
                  .actor = birth.terms},
       .entry = wanted.behaviour,
       .object = birth.object,
       .environment = options.isolation == isolation::in_process ? nullptr : birth.environment,
       .start_nested = start_nested_run,
       .parent = birth.parent,
       .reserved_slots = 2},
      core);
  if (!spec) return std::move(spec.error());
  auto environment =
      spec->in_process() || spec->environment ? process_environment::note{} : present_environment();
  if (!environment) return std::move(environment.error());
  auto argument = wanted.argument(core.limits());
  if (!argument) return std::move(argument.error());
  return std::make_shared<const worker_key>(
      worker_key{std::make_shared<const worker_spec>(std::move(*spec)),
                 shared_argument::of(std::move(*argument)), options.shutdown_timeout,
                 options.method_timeout, std::move(*environment)});
}

std::shared_ptr<const worker_key> worker_key::for_start() const {
  auto whole = std::make_shared<worker_spec>(*spec);
  if (!spec->in_process() && !spec->environment) {
    whole->environment = process_environment::recall(environment);
  }
  return std::make_shared<const worker_key>(
      worker_key{std::move(whole), argument, shutdown_timeout, method_timeout});
}

bool worker_key::matches(const worker_key& other) const {
  return spec->entry == other.spec->entry && spec->opening_frame == other.spec->opening_frame &&
         identity_of(*this) == identity_of(other) && shutdown_timeout == other.shutdown_timeout &&
         method_timeout == other.method_timeout &&
         (argument == other.argument || argument->bytes == other.argument->bytes);
}

std::size_t worker_key::fingerprint() const {
  return std::hash<std::string>{}(spec->opening_frame) * 31 + argument->hash;
}

}  // namespace bulkhead::internal
