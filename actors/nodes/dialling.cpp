// What each node's thread does.

#include "actors/nodes/agent_contact.hpp"
#include "actors/nodes/bootstrap.hpp"
#include "actors/nodes/cluster.hpp"
#include "actors/nodes/policy.hpp"

namespace bulkhead::internal {

void cluster::keep(member& one) {
  // One that is lost again and again, with nothing to show for it, is no better than out of reach.
  constexpr std::size_t most_fruitless_losses = 3;
  scoped_lock lock{mutex_};
  while (!is_closing_ && !one.state.draining) {
    const auto losses = one.state.losses;
    lock.unlock();
    auto problem = connect(one);
    lock.lock();
    if (one.state.draining) break;
    // srun's complaints about the job would only hide the cause.
    if (one.state.allocation_ended) problem = one.state.problem;
    const bool was_lost = one.state.losses > losses;
    const auto now = clock::now();
    if (!was_lost || one.setbacks >= most_fruitless_losses) one.failed_at = now;
    auto again_at = now + redial_after(one.setbacks++);
    // Work that comes before the next attempt neither waits for it nor brings it forward.
    if (!was_lost && is_refused_login(problem))
      one.failed_at = again_at = now + longest_redial_pause;
    one.is_wanted_now = false;
    const bool is_news = std::exchange(one.state.problem, problem) != problem;
    publish(lock, is_news ? &one : nullptr);
    lock.lock();
    lock.wait_until(changed_, again_at,
                    [&] { return is_closing_ || one.state.draining || one.is_wanted_now; });
  }
  one.has_left = true;
  publish(lock, &one);
  depart(one);
}

/// A thread cannot join itself, so each joins the one that left before it.
void cluster::depart(member& one) {
  scoped_lock lock{mutex_};
  if (is_closing_) return;
  auto earlier = std::exchange(last_to_leave_, std::move(one.thread));
  forget_departed();
  lock.unlock();
  if (earlier.joinable()) earlier.join();
}

void cluster::note_signal(member& one) {
  scoped_lock lock{mutex_};
  if (one.agent && !std::exchange(one.state.signalled, true)) publish(lock, &one);
}

std::string cluster::connect(member& one) {
  try {
    scoped_lock lock{mutex_};
    const auto environment = environment_;
    lock.unlock();
    launcher through{one.where.launcher, environment};
    const std::shared_ptr<void> registered{this, [&](void*) {
                                             const scoped_lock ending{mutex_};
                                             one.through = nullptr;
                                           }};
    lock.lock();
    one.through = &through;
    if (is_closing_ || one.state.draining) through.hang_up(true);
    lock.unlock();
    serve(one, through);
    through.finish(time_to_die);
    lock.lock();
    auto problem = one.state.problem;
    lock.unlock();
    return problem;
  } catch (const std::exception& error) {
    return explain(error);
  }
}

void cluster::serve(member& one, launcher& through) {
  const auto patience = std::max(options_.node_timeout, options_.start_timeout);
  remote_shell shell{through, patience};
  start_agent(shell, *files(), one.where);
  agent_contact contact{through,   node_name{one.where.name}, options_.node_timeout, events_,
                        on_event_, [&] { note_signal(one); }};
  const auto agent = contact.greet(welcome_for(one.where),
                                   later(time_point{patience}, patience).time_since_epoch());
  const auto began = clock::now();

  scoped_lock lock{mutex_};
  one.agent = agent;
  one.contact = &contact;
  one.failed_at = time_point::min();
  one.state.cpus = agent->facts.cpus;
  one.state.memory = agent->facts.memory;
  one.state.slots = agent->facts.slots;
  one.state.connected = true;
  one.state.problem.clear();
  one.state.allocation_ended = false;
  first_connected_at_ = std::min(first_connected_at_, began);
  if (is_paused_) contact.order(link_order::pause);
  publish(lock, &one);

  std::optional<std::string> ended;
  contact.attend([&] { return ended = why_allocation_ended(one); });

  lock.lock();
  workers_started_ += contact.tally().workers_started;
  one.agent = nullptr;
  one.contact = nullptr;
  one.state.connected = one.state.signalled = false;
  if (!one.state.draining) {
    one.state.problem = agent->why_lost();
    one.state.allocation_ended = ended.has_value();
    ++one.state.losses;
  }
  if (agent->has_served || clock::now() - began > options_.node_timeout) one.setbacks = 0;
  // The loss has already failed the node's work, so the runtime may be closing because of it.
  publish(lock, one.state.draining ? nullptr : &one, !agent->is_dismissed());
}

std::optional<std::string> cluster::why_allocation_ended(const member& one) {
  scoped_lock lock{mutex_};
  if (is_closing_ || one.state.draining || !allocation_watch::covers(one.where))
    return std::nullopt;
  lock.unlock();
  return allocation_.why_ended();
}

welcome cluster::welcome_for(const node& where) const {
  return {.node_timeout = options_.node_timeout,
          .limits = {options_.max_message_bytes, options_.max_message_depth},
          .mechanism = options_.mechanism,
          .start = options_.start,
          .start_timeout = options_.start_timeout,
          .slots = where.slots,
          .memory_budget = options_.memory_budget,
          .memory_share = where.memory_share,
          .environment = where.environment,
          .workdir = where.workdir,
          .offer_jobserver = options_.offer_jobserver,
          .wants_events = options_.on_event != nullptr,
          .share_slots = options_.share_slots,
          .workers_per_cpu = where.workers_per_cpu};
}

std::shared_ptr<const bundle> cluster::files() {
  const scoped_lock lock{files_mutex_};
  if (!files_) files_ = bundle::of(options_.worker_program);
  return files_;
}

}  // namespace bulkhead::internal
