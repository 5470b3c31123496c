// What each node's thread does.

#include "actors/nodes/agent_contact.hpp"
#include "actors/nodes/bootstrap.hpp"
#include "actors/nodes/cluster.hpp"
#include "actors/nodes/policy.hpp"

namespace bulkhead::internal {

void cluster::keep_connected(member& one) {
  for (auto dial_at = clock::now(); wait_to_dial(one, dial_at);) {
    const auto losses = one.state.losses;  // Only this thread changes it.
    auto problem = connect(one);
    dial_at = note_setback(one, std::move(problem), one.state.losses > losses);
  }
  depart(one);
}

bool cluster::wait_to_dial(member& one, time_point until) {
  scoped_lock lock{mutex_};
  lock.wait_until(changed_, until, [&]() REQUIRES(mutex_) {
    return is_closing_ || one.state.draining || one.is_wanted_now;
  });
  return !is_closing_ && !one.state.draining;
}

time_point cluster::note_setback(member& one, std::string problem, bool was_lost) {
  // A node that is lost this often without doing any work counts as out of reach.
  constexpr std::size_t most_fruitless_losses = 3;
  auto dial_at = clock::now();
  publish([&]() -> const member* {
    if (one.state.draining) return nullptr;
    // srun's complaints about the job would only hide the cause.
    if (one.state.allocation_ended) problem = one.state.problem;
    const auto now = clock::now();
    if (!was_lost || one.setbacks >= most_fruitless_losses) one.failed_at = now;
    dial_at = now + redial_after(one.setbacks++);
    // Work that comes before the next attempt neither waits for it nor brings it forward.
    if (!was_lost && is_refused_login(problem))
      one.failed_at = dial_at = now + longest_redial_pause;
    one.is_wanted_now = false;
    return std::exchange(one.state.problem, problem) != problem ? &one : nullptr;
  });
  return dial_at;
}

void cluster::depart(member& one) {
  publish([&] {
    one.has_left = true;
    return &one;
  });
  // A thread cannot join itself, so each joins the one that left before it.
  std::thread earlier;
  if (const scoped_lock lock{mutex_}; !is_closing_) {
    earlier = std::exchange(last_to_leave_, std::move(one.thread));
    forget_departed();
  }
  if (earlier.joinable()) earlier.join();
}

std::string cluster::connect(member& one) {
  const auto environment = [this] {
    const scoped_lock lock{mutex_};
    return environment_;
  };
  try {
    launcher through{one.where.launcher, environment()};
    const std::shared_ptr<void> registered{this, [&](void*) { set_launcher(one, nullptr); }};
    set_launcher(one, &through);
    serve(one, through);
    through.finish(time_to_die);
    const scoped_lock lock{mutex_};
    return one.state.problem;
  } catch (const std::exception& error) {
    return explain(error);
  }
}

void cluster::set_launcher(member& one, launcher* through) {
  const scoped_lock lock{mutex_};
  one.through = through;
  if (through != nullptr && (is_closing_ || one.state.draining)) through->hang_up(true);
}

void cluster::serve(member& one, launcher& through) {
  const auto patience = std::max(options_.node_timeout, options_.start_timeout);
  remote_shell shell{through, patience};
  const auto files = files_.with([&](auto& known) {
    if (!known) known = bundle::of(options_.worker_program);
    return known;
  });
  start_agent(shell, *files, one.where);
  const auto note_signal = [&] {
    publish(
        [&] { return one.agent && !std::exchange(one.state.signalled, true) ? &one : nullptr; });
  };
  agent_contact contact{through, node_name{one.where.name}, options_.node_timeout,
                        events_, hooks_.on_event,           note_signal};
  const auto agent = contact.greet(welcome_for(one.where),
                                   later(time_point{patience}, patience).time_since_epoch());
  const auto began = clock::now();
  hooks_.on_agent(agent);

  publish([&]() REQUIRES(mutex_) {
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
    return &one;
  });

  std::optional<std::string> ended;
  contact.attend([&] { return ended = why_allocation_ended(one); });

  const auto note_end = [&]() REQUIRES(mutex_) {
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
    return one.state.draining ? nullptr : &one;
  };
  // The loss has already failed the node's work, so the runtime may be closing because of it.
  publish(note_end, !agent->is_dismissed());
}

std::optional<std::string> cluster::why_allocation_ended(const member& one) {
  if (const scoped_lock lock{mutex_}; is_closing_ || one.state.draining) return std::nullopt;
  return allocation_watch::covers(one.where) ? allocation_.why_ended() : std::nullopt;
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
          .workers_per_cpu = where.workers_per_cpu,
          .runtime = runtime_};
}

}  // namespace bulkhead::internal
