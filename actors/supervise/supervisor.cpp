// <bulkhead/supervision_tree.hpp>, and `runtime::spawn_group`.

#include <array>

#include "actors/refs/host_endpoint.hpp"
#include "actors/runtime/core_of.hpp"
#include "actors/supervise/draining.hpp"
#include "actors/supervise/supervisor_actor.hpp"

namespace bulkhead {

using namespace internal;

struct detail::tree_state {
  /// First, so that the handles below are dropped before their actor system.
  std::shared_ptr<void> system;
  std::shared_ptr<runtime_core> core;
  node_ptr root;
  caf::actor actor;
};

namespace {

using verb = tree_order::verb;

result<detail::tree_state> start_tree(const std::shared_ptr<runtime_core>& core,
                                      const supervisor_options& options,
                                      std::vector<child_spec> children) {
  const child_spec whole{.start = as_supervisor(options, std::move(children))};
  auto refusal = core->problem();
  if (!refusal) refusal = check_branch(std::get<child_recipe::branch>(whole.start->what));
  if (refusal) return std::move(*refusal);
  detail::tree_state tree{core->actors().keep_system(), core, nullptr, nullptr};
  auto root = tree_node::lay_out(*core, whole, {});
  if (!root) return std::move(root.error());
  tree.root = std::move(*root);
  core->actors().with_system([&](caf::actor_system& /*system*/) {
    tree.actor = supervisor_actor::spawn(core, tree.root, nullptr);
  });
  if (!tree.actor) return runtime_gone();
  return tree;
}

void send_order(const detail::tree_state& tree, tree_order order) {
  actor_of<supervisor_actor>{tree.root->supervisor.copy()}.tell(&supervisor_actor::on_order,
                                                                std::move(order));
}

result<actor_address> order_and_wait(const detail::tree_state& tree, verb what, std::string path,
                                     child_spec spec = {}) {
  if (auto problem = tree.core->problem()) return std::move(*problem);
  const auto blocked = tree.core->block_thread();
  if (auto refusal = blocked.refusal()) return std::move(*refusal);
  const parking caller;
  pending_answer<actor_address> answer{caller.as_waker()};
  send_order(tree, {what, std::move(path), answer.make_promise(), std::move(spec)});
  caller.park();
  auto outcome = std::move(answer.take().value());
  const bool was_dropped = !outcome && outcome.error().message == runtime_gone().message;
  if (!was_dropped || tree.core->is_gone()) return outcome;
  return failure{failure_kind::actor_down, "the child's supervisor has ended, or is ending"};
}

result<void> change_tree(const detail::tree_state& tree, verb what, std::string_view path,
                         child_spec spec = {}) {
  return order_and_wait(tree, what, std::string{path}, std::move(spec))
      .transform([](const auto& /*address*/) {});
}

void list_children(const tree_node& branch, const runtime_core& core,
                   std::vector<child_info>& into) {
  for (const auto& child : branch.children()) {
    auto& state = into.emplace_back(child->info()).state;
    const bool is_to_start = state == child_state::starting || state == child_state::restarting;
    if (is_to_start && !core.is_gone() && has_no_node(*child, core)) {
      state = child_state::waiting_for_node;
    }
    if (child->as<child_recipe::branch>() != nullptr) list_children(*child, core, into);
  }
}

}  // namespace

std::string_view to_string(child_state state) noexcept {
  constexpr std::array<std::string_view, 6> names{"starting",         "running",  "restarting",
                                                  "waiting_for_node", "stopping", "stopped"};
  const auto number = static_cast<std::size_t>(state);
  return number < names.size() ? names[number] : "unknown";
}

std::ostream& operator<<(std::ostream& stream, child_state state) {
  return stream << to_string(state);
}

result<supervisor> supervise(runtime& rt, const supervisor_options& options,
                             std::vector<child_spec> children) {
  auto tree = start_tree(core_of(rt), options, std::move(children));
  if (!tree) return std::move(tree.error());
  return detail::access::make<supervisor>(
      std::make_shared<const detail::tree_state>(std::move(*tree)));
}

supervisor::supervisor(std::shared_ptr<const detail::tree_state> state)
    : state_{std::move(state)} {}

supervisor::~supervisor() {
  if (state_->core->is_inherited()) keep_for_ever(state_);
}

const caf::actor& supervisor::actor() const { return state_->actor; }

caf::actor supervisor::child(std::string_view path) const {
  const auto found = state_->root->find(path);
  return found ? found->handle_actor() : caf::actor{};
}

result<actor_address> supervisor::address_of(std::string_view path, std::type_index type) const {
  const auto found = state_->root->find(path);
  if (!found) return no_such_child(path);
  const auto* group = found->as<child_recipe::group>();
  const auto* worker = group != nullptr ? &group->member : found->as<child_recipe::worker>();
  const auto child = "the child '" + found->path + "'";
  if (worker == nullptr) return invalid_request(child + " is no worker; use child instead");
  const auto& behaviour = *worker->wanted.behaviour;
  if (behaviour.type != type) {
    return invalid_request(child + " has the behaviour '" + behaviour.name +
                           "'; ask for an actor_ref of that behaviour's class");
  }
  if (found->terms() == nullptr) return check_mailbox_options(worker->options).value();
  return found->terms()->address;
}

result<void> supervisor::start_child(std::string_view branch, child_spec child) const {
  // The supervisor checks the rest. The name is part of the path, so it must be sound here.
  if (auto mistake = check_child(child, {.auto_shutdown = auto_shutdown::any_significant})) {
    return std::move(*mistake);
  }
  const auto path = branch.empty() ? child.name : std::string{branch} + '/' + child.name;
  return change_tree(*state_, verb::start_child, path, std::move(child));
}

result<void> supervisor::stop_child(std::string_view path) const {
  return change_tree(*state_, verb::stop_child, path);
}

result<void> supervisor::restart_child(std::string_view path) const {
  return change_tree(*state_, verb::restart_child, path);
}

result<void> supervisor::delete_child(std::string_view path) const {
  return change_tree(*state_, verb::delete_child, path);
}

result<void> supervisor::stop() const {
  if (auto problem = state_->core->problem()) return std::move(*problem);
  if (is_scheduler_thread()) {
    return invalid_request(
        "stop would block a thread of CAF's scheduler; in an actor, send the supervisor an exit");
  }
  const auto end = ended();
  send_order(*state_, tree_order::to_stop());
  return end.get();
}

std::vector<child_info> supervisor::children() const {
  std::vector<child_info> all;
  if (!state_->core->is_inherited()) list_children(*state_->root, *state_->core, all);
  return all;
}

future<void> supervisor::ended() const {
  const auto& root = *state_->root;
  if (!root.is_stopped) {
    return detail::access::make<future<void>>(detail::end_of_actor(root.terms()->address));
  }
  // The router remembers only the latest verdicts.
  auto known = std::make_shared<detail::future_state>();
  const auto verdict = root.info().last_failure;
  known->settle({{{verdict ? result<std::string>{*verdict} : std::string{}}}});
  return detail::access::make<future<void>>(std::move(known));
}

/// The group is the only child of a supervisor that ends with it.
result<actor_address> runtime::start_group(const std::shared_ptr<detail::entry>& behaviour,
                                           detail::item_source& argument, std::size_t size,
                                           const worker_options& options) {
  const auto core = core_of(*this);
  if (auto problem = core->problem()) return std::move(*problem);
  auto encoded = argument.next(core->limits()).value();
  if (!encoded) return std::move(encoded.error());
  // The members could take the last descriptors, and would then be out of the host's reach.
  if (const auto host = host_endpoint::of(core->tag)) {
    if (auto opened = host->open_endpoint(); !opened) return std::move(opened.error());
  }
  const auto encode = [kept = shared_argument::of(std::move(*encoded))](const auto& limits) {
    return detail::encode_argument(kept->bytes, limits, true);
  };
  child_spec group{.name = behaviour->name.empty() ? "group" : behaviour->name,
                   .start = std::make_shared<child_recipe>(child_recipe{
                       child_recipe::group{{{behaviour, encode}, options, true}, size}}),
                   .restart = restart::temporary,
                   .shutdown_timeout = std::max(options.shutdown_timeout, duration{1}),
                   .significant = true};
  std::ranges::replace(group.name, '/', '_');
  const auto tree = start_tree(core, {.auto_shutdown = auto_shutdown::any_significant}, {});
  if (!tree) return tree.error();
  auto started = order_and_wait(*tree, verb::start_child, group.name, group);
  if (started) return started;
  send_exit(tree->actor, caf::exit_reason::user_shutdown);
  return started.error().cause().value_or(started.error());
}

}  // namespace bulkhead
