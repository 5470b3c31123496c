// What a supervisor does with a `tree_order`.

#include "actors/supervise/supervisor_actor.hpp"

namespace bulkhead::internal {
namespace {

/// `supervise` does not wait for the children, and the caller's next order expects them to run. But
/// a child that cannot start must not keep the caller from stopping it.
constexpr duration patience_with_first_start = std::chrono::seconds{5};

}  // namespace

failure no_such_child(std::string_view path) {
  return invalid_request("there is no child '" + std::string{path} +
                         "'; give its path, as in \"branch/name\"");
}

failure supervisor_actor::stopped_on_request() {
  return {failure_kind::actor_down, "the child is stopped; start it with restart_child"};
}

void supervisor_actor::answer(std::vector<tree_order::promise>& all,
                              const result<actor_address>& outcome) {
  for (auto& one : std::exchange(all, {})) one.keep(outcome);
}

void supervisor_actor::on_order(tree_order order) {
  if (all_started_once_ || order.is_overdue) {
    carry_out(std::move(order));
    return step();
  }
  early_orders_.push_back(std::move(order));
  if (early_orders_due_ || is_group_) return;
  early_orders_due_ = core_->events().at(clock::now() + patience_with_first_start, [self = me()] {
    self.tell(&supervisor_actor::carry_out_early_orders);
  });
}

void supervisor_actor::carry_out_early_orders() {
  early_orders_due_ = nullptr;
  for (auto& order : std::exchange(early_orders_, {})) {
    order.is_overdue = !all_started_once_;
    carry_out(std::move(order));
  }
  step();
}

/// An order that is dropped tells its caller that the supervisor has ended.
void supervisor_actor::carry_out(tree_order order) {
  using verb = tree_order::verb;
  if (ending_) return;
  if (order.what == verb::stop) return on_exit(caf::exit_reason::user_shutdown);
  const auto rest = std::string_view{order.path}.substr(node_->path_of("").size());
  const auto name = rest.substr(0, rest.find('/'));
  if (order.what == verb::start_child && name == rest) return start_child(std::move(order));
  const auto found = node_->find(name);
  if (!found) {
    return order.done.keep(no_such_child(
        order.what == verb::start_child ? node_->path_of(std::string{name}) : order.path));
  }
  auto& one = children_.at(found->id);
  if (name != rest) return pass_down(one, std::move(order));
  if (order.what == verb::stop_child) return stop_child(one, std::move(order.done));
  if (order.what == verb::restart_child) return restart_child(one, std::move(order.done));
  delete_child(one, std::move(order.done));
}

void supervisor_actor::pass_down(child& branch, tree_order order) {
  const auto& node = *branch.node;
  if (node.as<child_recipe::branch>() == nullptr) {
    return order.done.keep(
        invalid_request("the child '" + node.path + "' is no supervisor, so it has no children"));
  }
  if (is_due(node.id)) return branch.for_successor.push_back(std::move(order));
  if (!branch.actor || node.is_stopped) {
    return order.done.keep(
        failure{failure_kind::actor_down,
                "the supervisor '" + node.path + "' is stopped; start it with restart_child"});
  }
  actor_of<supervisor_actor>{node.supervisor.copy()}.tell(&supervisor_actor::on_order,
                                                          std::move(order));
}

void supervisor_actor::start_child(tree_order order) {
  auto refusal = check_child(order.spec, options_);
  if (!refusal && node_->find(order.spec.name)) {
    refusal =
        invalid_request("duplicate name: there is a child '" + order.path +
                        "' already; rename the new one, or use restart_child or delete_child");
  }
  const auto node =
      refusal ? std::move(*refusal) : tree_node::lay_out(*core_, order.spec, order.path);
  if (!node) return order.done.keep(node.error());
  (*node)->is_dynamic = true;
  node_->add(*node);
  auto& one =
      children_.emplace((*node)->id, child{.node = *node, .is_on_trial = true}).first->second;
  one.awaiting_start.push_back(std::move(order.done));
  to_start_.insert(one.node->id);
}

void supervisor_actor::stop_child(child& one, tree_order::promise done) {
  const auto id = one.node->id;
  one.node->is_stopped = true;
  to_start_.erase(id);
  pausing_.erase(id);
  if (!one.actor) {
    retire(one, stopped_on_request());
    return done.keep(actor_address{});
  }
  one.awaiting_end.push_back(std::move(done));
  if (one.state != phase::stopping) to_stop_.insert(id);
}

void supervisor_actor::restart_child(child& one, tree_order::promise done) {
  const auto id = one.node->id;
  one.awaiting_start.push_back(std::move(done));
  one.node->is_stopped = false;
  if (one.state == phase::starting && !to_stop_.contains(id)) return;
  if (one.state == phase::running) to_stop_.insert(id);
  if (!is_due(id)) announce_restart(one, std::nullopt);
  pausing_.erase(id);
  to_start_.insert(id);
  one.restarts_since_it_ran = 0;
  one.node->hold();
}

void supervisor_actor::delete_child(child& one, tree_order::promise done) {
  if (one.actor || is_due(one.node->id)) {
    return done.keep(invalid_request("the child '" + one.node->path +
                                     "' is not stopped; call stop_child first"));
  }
  remove(one, {failure_kind::actor_down, "the child was deleted"});
  done.keep(actor_address{});
}

void supervisor_actor::remove(child& one, const failure& why) {
  const auto node = one.node;
  node->end(reason_of(why));
  node_->remove(*node);
  children_.erase(node->id);
}

}  // namespace bulkhead::internal
