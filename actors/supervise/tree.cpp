// <bulkhead/supervisor.hpp>: lays out a tree from a list of children, and starts each kind of
// child.

#include "actors/supervise/tree.hpp"

#include <set>

#include "actors/runtime/core_of.hpp"
#include "libcore/base/overloaded.hpp"

namespace bulkhead {

using namespace internal;
using detail::child_recipe;

namespace {

std::optional<failure> check_branch(const child_recipe::branch& branch) {
  const auto& options = branch.options;
  if (options.restart_period <= duration{} || options.backoff < duration{}) {
    return invalid_request("a supervisor needs a positive restart_period and no negative backoff");
  }
  std::set<std::string_view> names;
  for (const auto& child : branch.children) {
    if (child.name.empty() || child.name.find('/') != std::string::npos) {
      return invalid_request("'" + child.name + "' cannot name a child; use a word without '/'");
    }
    if (!names.insert(child.name).second) {
      return invalid_request("duplicate name: two children of one supervisor are called '" +
                             child.name + "'; rename one");
    }
    if (!child.start) {
      return invalid_request("the child '" + child.name +
                             "' has no .start; use as_worker, as_actor or as_supervisor");
    }
    if (const auto* below = std::get_if<child_recipe::branch>(&child.start->what)) {
      if (auto mistake = check_branch(*below)) return mistake;
    }
  }
  return std::nullopt;
}

using handle_map = std::map<std::string, detail::supervised_child, std::less<>>;

std::shared_ptr<child_record> record_for(const tree_node& node, const child_recipe::worker& worker,
                                         const runtime_core& core) {
  std::optional<actor_terms> terms;
  if (auto made = new_actor_terms(core.tag, *worker.wanted.behaviour, worker.options)) {
    terms = *made;
    terms->shutdown_timeout = std::max(node.shutdown_timeout(), duration{});
    terms->is_supervised = true;
  }
  return std::shared_ptr<child_record>{
      new child_record{std::make_shared<mailbox>(worker.options.mailbox, core.limits()), terms}};
}

std::shared_ptr<const tree_node> lay_out(const child_spec& spec, const std::string& path,
                                         caf::actor_system& system, const runtime_core& core,
                                         handle_map& handles) {
  static std::atomic<child_id> last_id = 0;
  tree_node node{++last_id, spec, path};
  intake calls_in{nullptr, core.limits(), core.options().node_timeout};
  if (const auto* worker = std::get_if<child_recipe::worker>(&spec.start->what)) {
    node.record = record_for(node, *worker, core);
    calls_in.behaviour = worker->wanted.behaviour;
  }
  if (!path.empty()) {
    node.handle_actor =
        system.spawn<child_handle, caf::hidden>(calls_in, node.record, core.router());
    auto& known = handles[path] = {node.handle_actor, calls_in.behaviour};
    if (node.record && node.record->terms) known.address = node.record->terms->address;
  }
  if (const auto* branch = std::get_if<child_recipe::branch>(&spec.start->what)) {
    for (const auto& child : branch->children) {
      const auto below = path.empty() ? child.name : path + '/' + child.name;
      node.children.push_back(lay_out(child, below, system, core, handles));
    }
  }
  return std::make_shared<const tree_node>(std::move(node));
}

}  // namespace

duration tree_node::shutdown_timeout() const {
  constexpr duration usual = std::chrono::seconds{5};
  if (spec.shutdown_timeout) return *spec.shutdown_timeout;
  if (as<child_recipe::branch>() != nullptr) return duration::max();
  const auto* worker = as<child_recipe::worker>();
  return worker != nullptr ? std::max<duration>(usual, worker->options.shutdown_timeout) : usual;
}

std::optional<time_point> tree_node::next_look_for_last_worker() const {
  if (!record) return std::nullopt;
  const auto gone_by = record->location.copy().gone_by();
  const auto now = clock::now();
  if (gone_by <= now) return std::nullopt;
  return gone_by == never ? now + std::chrono::milliseconds{20} : gone_by;
}

caf::actor internal::spawn_child(const std::shared_ptr<runtime_core>& core,
                                 const std::shared_ptr<const tree_node>& node,
                                 const std::function<void()>& on_ready) {
  const auto spawn_worker = [&](const child_recipe::worker& worker) {
    server_plan plan{.wanted = worker.wanted, .options = worker.options, .child = node->record};
    plan.birth.terms = node->record->terms;
    plan.options.shutdown_timeout = std::max(node->shutdown_timeout(), duration{});
    plan.on_ready = [on_ready](const result<void>& started) {
      if (started) on_ready();
    };
    node->record->is_being_stopped = false;
    return spawn_server(core, std::move(plan));
  };
  const auto spawn_actor = [&](const child_recipe::actor& spawn) {
    auto actor = spawn();
    if (actor) on_ready();
    return actor;
  };
  const auto spawn_branch = [&](const child_recipe::branch& /*branch*/) {
    return spawn_supervisor(core, node, on_ready);
  };
  return std::visit(overloaded{spawn_worker, spawn_actor, spawn_branch}, node->spec.start->what);
}

child_start detail::worker_start(recipe wanted, worker_options options) {
  // Its predecessor may still be holding the slot.
  if (!options.queue_wait) options.queue_wait = options.start_timeout;
  return std::make_shared<child_recipe>(child_recipe{
      child_recipe::worker{with_shared_argument(std::move(wanted)), std::move(options)}});
}

child_start as_actor(std::function<caf::actor()> spawn) {
  return spawn ? std::make_shared<child_recipe>(child_recipe{std::move(spawn)}) : nullptr;
}

child_start as_supervisor(const supervisor_options& options, std::vector<child_spec> children) {
  return std::make_shared<child_recipe>(
      child_recipe{child_recipe::branch{options, std::move(children)}});
}

caf::actor supervisor::child(std::string_view path) const {
  const auto found = children_.find(path);
  return found == children_.end() ? caf::actor{} : found->second.handle;
}

result<detail::actor_address> supervisor::address_of(std::string_view path,
                                                     std::type_index type) const {
  const auto found = children_.find(path);
  const auto quoted = "'" + std::string{path} + "'";
  if (found == children_.end()) {
    return invalid_request("there is no child " + quoted +
                           "; give its path, as in \"branch/name\"");
  }
  const auto& [handle, behaviour, address] = found->second;
  if (!behaviour)
    return invalid_request("the child " + quoted + " is no worker; use child instead");
  if (behaviour->type != type) {
    return invalid_request("the child " + quoted + " has the behaviour '" + behaviour->name +
                           "'; ask for an actor_ref of that behaviour's class");
  }
  return address;
}

result<supervisor> supervise(runtime& rt, const supervisor_options& options,
                             std::vector<child_spec> children) {
  const auto core = core_of(rt);
  const child_spec whole{.start = as_supervisor(options, std::move(children))};
  auto refusal = core->problem();
  if (!refusal) refusal = check_attached(*core);
  if (!refusal) refusal = check_branch(std::get<child_recipe::branch>(whole.start->what));
  if (refusal) return std::move(*refusal);

  caf::actor root;
  handle_map handles;
  core->actors().with_system([&](caf::actor_system& system) {
    root = spawn_supervisor(core, lay_out(whole, {}, system, *core, handles), nullptr);
  });
  if (!root) return runtime_gone();
  return detail::access::make<supervisor>(std::move(root), std::move(handles));
}

}  // namespace bulkhead
