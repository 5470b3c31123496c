#include "actors/supervise/tree.hpp"

#include "actors/supervise/supervisor_actor.hpp"
#include "libcore/base/overloaded.hpp"

namespace bulkhead::internal {
namespace {

failure tree_has_ended() { return cancelled("its supervisor has ended"); }

child_id next_child_id() {
  static std::atomic<child_id> last = 0;
  return ++last;
}

child_spec without_closures(child_spec spec) {
  const auto stripped = [](auto recipe) {
    return child_start{std::make_shared<child_recipe>(child_recipe{std::move(recipe)})};
  };
  spec.start = std::visit(
      overloaded{[&](const child_recipe::actor&) { return stripped(child_recipe::actor{}); },
                 [&](const child_recipe::branch& all) {
                   return stripped(child_recipe::branch{all.options, {}});
                 },
                 [&](const child_recipe::program& all) {
                   return stripped(child_recipe::program{{}, without_sinks(all.options)});
                 },
                 [&](const auto& /*plain_values*/) { return spec.start; }},
      spec.start->what);
  return spec;
}

void end_supervisor_of(const std::weak_ptr<tree_node>& group, bool is_kill) {
  const auto node = group.lock();
  const auto current = node ? node->supervisor.copy() : any_actor{};
  if (!current) return;
  if (is_kill) return send_exit(current.binding().handle(), caf::exit_reason::kill);
  actor_of<supervisor_actor>{current}.tell(&supervisor_actor::on_order, tree_order::to_stop());
}

}  // namespace

tree_node::tree_node(std::shared_ptr<internal::router> router, child_spec spec, std::string path)
    : id{next_child_id()},
      spec{without_closures(spec)},
      path{std::move(path)},
      router_{std::move(router)} {
  whole_start_.exchange(std::move(spec.start));
  info_.exchange({.name = this->path});
}

result<node_ptr> tree_node::lay_out(runtime_core& core, const child_spec& spec, std::string path) {
  auto node = std::make_shared<tree_node>(core.router(), spec, std::move(path));
  result<void> prepared = runtime_gone();
  core.actors().with_system([&](caf::actor_system& system) {
    prepared = node->prepare(core, system, nullptr);
    if (!prepared) node->end(reason_of(prepared.error()));
  });
  if (prepared) return node;
  if (const auto* terms = node->terms())
    core.router()->close_actor(terms->address, prepared.error());
  return std::move(prepared.error());
}

result<void> tree_node::prepare(runtime_core& core, caf::actor_system& system,
                                const tree_node* parent) {
  intake calls_in{nullptr, core.limits(), core.options().node_timeout};
  if (const auto* worker = as<child_recipe::worker>()) {
    record_.reset(
        new child_record{std::make_shared<mailbox>(worker->options.mailbox, core.limits())});
    calls_in.behaviour = worker->wanted.behaviour;
  }
  if (!is_root()) {
    handle_ = system.spawn<child_handle, caf::hidden>(calls_in, record_ ? record_->calls : nullptr);
  }
  if (auto enrolled = prepare_router(core, parent); !enrolled) return enrolled;
  for (auto& below : take_specs_below()) {
    auto own_path = path_of(below.name);
    const auto child = std::make_shared<tree_node>(router_, std::move(below), std::move(own_path));
    add(child);
    if (auto prepared = child->prepare(core, system, this); !prepared) return prepared;
  }
  return {};
}

result<void> tree_node::prepare_router(const runtime_core& core, const tree_node* parent) {
  if (is_root()) {
    // A record that takes no messages. `supervisor::ended` watches it.
    setup_ = {{.address = {core.tag, 0, {random_number(), random_number()}}}, "the supervisor"};
    return enrol();
  }
  const auto* group = as<child_recipe::group>();
  const auto* worker = group != nullptr ? &group->member : as<child_recipe::worker>();
  if (worker == nullptr) return {};
  auto made = new_actor_terms(core.tag, *worker->wanted.behaviour, worker->options);
  // A worker's start reports its wrong options.
  if (!made) return group != nullptr ? result<void>{made.error()} : result<void>{};
  made->shutdown_timeout = std::max(shutdown_timeout(), duration{});
  // Nothing replaces the group of `spawn_group`.
  made->is_supervised = group == nullptr || !worker->is_awaited_at_first;
  setup_ = {.terms = std::move(*made),
            .name = worker->wanted.behaviour->name,
            .path = path,
            .is_temporary = spec.restart == restart::temporary};
  if (group != nullptr) {
    setup_->group = {group->size, std::bind_front(end_supervisor_of, weak_from_this())};
  } else if (parent != nullptr && parent->as<child_recipe::group>() != nullptr) {
    setup_->member_of = parent->terms()->address;
  }
  return enrol();
}

std::vector<child_spec> tree_node::take_specs_below() {
  if (as<child_recipe::branch>() != nullptr) {
    return std::get<child_recipe::branch>(whole_start_.exchange(nullptr)->what).children;
  }
  std::vector<child_spec> members;
  const auto* group = as<child_recipe::group>();
  if (group == nullptr) return members;
  auto member = group->member;
  member.options.name.clear();
  const auto start = std::make_shared<child_recipe>(child_recipe{std::move(member)});
  while (members.size() < group->size) {
    members.push_back(
        {std::to_string(members.size() + 1), start, restart::permanent, shutdown_timeout()});
  }
  return members;
}

const worker_options* tree_node::options_of_workers() const {
  if (const auto* group = as<child_recipe::group>()) return &group->member.options;
  const auto* worker = as<child_recipe::worker>();
  return worker != nullptr ? &worker->options : nullptr;
}

duration tree_node::shutdown_timeout() const {
  constexpr duration usual = std::chrono::seconds{5};
  if (spec.shutdown_timeout) return *spec.shutdown_timeout;
  if (as<child_recipe::branch>() != nullptr) return duration::max();
  if (const auto* program = as<child_recipe::program>()) {
    return std::max<duration>(usual, program->options.kill_grace);
  }
  const auto* options = options_of_workers();
  return options != nullptr ? std::max<duration>(usual, options->shutdown_timeout) : usual;
}

child_handle& tree_node::handle() const {
  return static_cast<child_handle&>(*caf::actor_cast<caf::abstract_actor*>(handle_));
}

std::vector<node_ptr> tree_node::children() const {
  std::vector<node_ptr> all;
  children_.with([&](const auto& by_name) {
    for (const auto& [name, child] : by_name) all.push_back(child);
  });
  std::ranges::sort(all, {}, &tree_node::id);
  return all;
}

node_ptr tree_node::find(std::string_view below) const {
  if (as<child_recipe::branch>() == nullptr) return nullptr;
  const auto slash = below.find('/');
  auto child = children_.with([&](const auto& by_name) {
    const auto found = by_name.find(below.substr(0, slash));
    return found != by_name.end() ? found->second : nullptr;
  });
  return child && slash != std::string_view::npos ? child->find(below.substr(slash + 1)) : child;
}

void tree_node::add(const node_ptr& child) {
  children_.with([&](auto& by_name) { by_name.emplace(child->spec.name, child); });
}

void tree_node::remove(const tree_node& child) {
  // The node is destroyed after the unlock.
  std::ignore = children_.with([&](auto& by_name) { return by_name.extract(child.spec.name); });
}

result<void> tree_node::enrol() const {
  if (!setup_) return {};
  const auto added = router_->add_actor(*setup_);
  if (!added) return added.error();
  if (!has_left_) return {};
  // A root that is killed does not wait for the supervisors below it.
  router_->close_actor(*added, tree_has_ended());
  return tree_has_ended();
}

void tree_node::hold() {
  if (is_stopped) return;
  handle().hold();
  // If its name has been taken, its start reports that.
  if (setup_ && enrol()) router_->expect_restart(setup_->terms.address);
  if (info().state == child_state::stopped) set_state(child_state::restarting);
  for (const auto& child : children()) child->hold();
}

void tree_node::retire(const failure& why) {
  set_state(child_state::stopped);
  handle().refuse(why);
  if (setup_) router_->close_actor(setup_->terms.address, why);
  for (const auto& child : children()) child->retire(why);
}

void tree_node::end(const caf::error& reason) {
  has_left_ = true;
  whole_start_.exchange(nullptr);
  set_state(child_state::stopped);
  const auto why = explain_exit(reason, failure_kind::cancelled, "its supervisor has ended");
  if (handle_) handle().end(reason, why);
  if (setup_ && !is_root()) router_->close_actor(setup_->terms.address, why);
  for (const auto& child : children()) child->end(reason);
}

void tree_node::set_state(child_state next) {
  info_.with([&](child_info& info) { info.state = next; });
}

bool tree_node::note_start() {
  const bool is_first = !has_started_.exchange(true);
  info_.with([&](child_info& info) {
    info.state = is_first ? child_state::starting : child_state::restarting;
    info.restarts += is_first ? 0 : 1;
  });
  return is_first;
}

void tree_node::note_failure(const failure& why) {
  info_.with([&](child_info& info) { info.last_failure = why; });
}

std::optional<failure> verdict_of_supervisor(const caf::error& reason) {
  if (is_normal(reason) || reason == caf::exit_reason::user_shutdown) return std::nullopt;
  if (reason == caf::exit_reason::kill) return cancelled("it was killed");
  return explain_exit(reason, failure_kind::cancelled, "it was sent an exit");
}

}  // namespace bulkhead::internal
