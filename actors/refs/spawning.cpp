#include "actors/refs/spawning.hpp"

#include "actors/embed/server.hpp"
#include "actors/runtime/core_of.hpp"
#include "libcore/messaging/sender.hpp"
#include "libcore/registry/registry.hpp"

namespace bulkhead {

using namespace internal;

namespace {

using start_hook = std::function<void(const result<actor_address>&)>;

/// `on_started` is called once, when the constructor has returned or cannot.
void start_actor(const std::shared_ptr<runtime_core>& core, server_plan plan,
                 const std::optional<spawn_origin>& origin, const start_hook& on_started) {
  if (auto problem = core->problem()) return on_started(std::move(*problem));
  const auto& behaviour = *plan.wanted.behaviour;
  const auto terms = new_actor_terms(core->tag, behaviour, plan.options);
  if (!terms) return on_started(terms.error());
  std::stop_source start;
  if (origin) plan.options.stop = start.get_token();
  const auto& router = core->router();
  const auto added = router->add_actor(
      {*terms, behaviour.name, origin, [start] { std::stop_source{start}.request_stop(); }});
  if (!added) return on_started(added);
  const auto& address = *added;
  plan.birth.terms = *terms;
  plan.on_ready = [on_started, router, address](const result<void>& started) {
    // First, so that the caller finds the name free.
    if (!started) router->close_actor(address, started.error());
    on_started(started.transform([&] { return address; }));
  };
  plan.on_end = [router, address](const auto& verdict) { router->close_actor(address, verdict); };
  spawn_server(core, std::move(plan));
}

template <class T>
std::optional<T> tightest(const std::optional<T>& own, const std::optional<T>& inherited) {
  return own && inherited ? std::min(own, inherited) : own ? own : inherited;
}

/// A child can only tighten what applies to its parent, as nested work can.
result<worker_options> options_of_child(worker_options own, const worker_spec& parent,
                                        const runtime_core& core) {
  const auto& inherited = parent.options();
  if (own.isolation > isolation::in_process) return invalid_request("there is no such isolation");
  if (own.isolation == isolation::in_process && !parent.in_process()) {
    return invalid_request(
        "a worker process cannot spawn an in_process actor, which would put it outside every "
        "limit; use warm isolation");
  }
  if (inherited.confine && own.confine && own.confine != inherited.confine) {
    return invalid_request("a child keeps its parent's confinement; leave .confine unset");
  }
  if (inherited.confine && !own.name.empty()) {
    return invalid_request("a confined worker cannot use names; leave .name unset");
  }
  if (inherited.confine) own.confine = inherited.confine;
  own.memory = own.memory ? tightest(own.memory, inherited.memory_up_to ? inherited.memory_up_to
                                                                        : inherited.memory)
                          : inherited.memory;
  own.max_processes = tightest(own.max_processes, inherited.max_processes);
  // The mailbox is in the host's memory, where no cap applies.
  if (inherited.memory && own.mailbox.bytes) {
    own.mailbox.bytes = std::min(*own.mailbox.bytes, std::max(*own.memory, bounds_of({}).bytes));
  }
  own.queue_wait.reset();  // Waiting for a slot while it holds one could deadlock.
  own.on.clear();
  if (core.nodes().has_nodes() && core.nodes().has_local()) own.on = {local_node().name};
  return own;
}

result<server_plan> plan_for_child(const runtime_core& core, worker_id parent_id,
                                   std::string& encoded) {
  const auto parent = core.workers().find(parent_id);
  if (!parent) return cancelled("its parent has ended");
  spawn_request request;
  try {
    request = detail::decode<spawn_request>(encoded, core.limits());
  } catch (const detail::codec_error& error) {
    return detail::unsendable_argument(error);
  }
  const auto behaviour = find_entry(request.behaviour);
  if (!behaviour || behaviour->kind != detail::entry_kind::behaviour ||
      behaviour->signature != request.signature) {
    return failure{failure_kind::version_mismatch,
                   "the host declares no behaviour '" + request.behaviour.substr(0, 200) +
                       "' like the worker program's; declare it in both, at namespace scope"};
  }
  auto options = options_of_child(std::move(request.options), *parent->spec, core);
  if (!options) return std::move(options.error());
  const auto argument = [bytes = std::move(request.argument)](const auto& /*limits*/) {
    return result<detail::payload>{detail::payload{bytes}};
  };
  return server_plan{.wanted = {behaviour, argument},
                     .options = std::move(*options),
                     .birth = {.parent = parent_id, .environment = parent->spec->environment}};
}

result<actor_address> start_actor_and_wait(const std::shared_ptr<runtime_core>& core,
                                           detail::recipe wanted, worker_options options,
                                           std::shared_ptr<void> object = nullptr) {
  const auto blocked = core->block_thread();
  if (auto refusal = blocked.refusal()) return std::move(*refusal);
  // The actor could take the last descriptors, and would then be out of the host's reach.
  if (const auto host = find_runtime(core->tag)) {
    if (auto opened = host->open_endpoint(); !opened) return std::move(opened.error());
  }
  const parking caller;
  pending_answer<actor_address> answer{caller.as_waker()};
  start_actor(core,
              {.wanted = std::move(wanted),
               .options = std::move(options),
               .birth = {.object = std::move(object)}},
              std::nullopt,
              [promise = std::make_shared<pending_answer<actor_address>::promise>(
                   answer.make_promise())](const auto& started) { promise->keep(started); });
  caller.park();
  return std::move(answer.take().value());
}

}  // namespace

result<actor_address> internal::expose_and_wait(const std::shared_ptr<runtime_core>& core,
                                                const std::shared_ptr<detail::entry>& behaviour,
                                                std::shared_ptr<void> object,
                                                worker_options options) {
  if (!object) return invalid_request("the object to expose is null; pass one from make_shared");
  options.isolation = isolation::in_process;
  const auto nothing = [](const auto& /*limits*/) { return result<detail::payload>{}; };
  return start_actor_and_wait(core, {behaviour, nothing}, std::move(options), std::move(object));
}

void internal::spawn_for_worker(const std::shared_ptr<runtime_core>& core, worker_id parent,
                                const spawn_origin& origin, std::string& request) {
  const auto answer = [router = core->router(), origin](const result<actor_address>& child) {
    router->answer_spawn(origin, child);
  };
  auto plan = plan_for_child(*core, parent, request);
  plan ? start_actor(core, std::move(*plan), origin, answer) : answer(plan.error());
}

result<actor_address> runtime::start_actor(const std::shared_ptr<detail::entry>& behaviour,
                                           detail::item_source& argument,
                                           const worker_options& options) {
  const auto encode = [&argument](const auto& limits) { return argument.next(limits).value(); };
  return start_actor_and_wait(core_of(*this), {behaviour, encode}, options);
}

result<actor_address> runtime::expose_object(const std::shared_ptr<detail::entry>& behaviour,
                                             std::shared_ptr<void> object, worker_options options) {
  return expose_and_wait(core_of(*this), behaviour, std::move(object), std::move(options));
}

}  // namespace bulkhead
