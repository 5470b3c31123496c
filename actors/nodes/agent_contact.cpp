#include "actors/nodes/agent_contact.hpp"

#include "actors/nodes/policy.hpp"
#include "libcore/base/overloaded.hpp"

namespace bulkhead::internal {

agent_contact::agent_contact(launcher& through, node_name name, duration node_timeout,
                             reactor& events, event_hook announce,
                             std::function<void()> on_signalled)
    : launcher_{through},
      name_{name},
      node_timeout_{node_timeout},
      announce_{std::move(announce)},
      on_signalled_{std::move(on_signalled)},
      wire_{std::make_shared<multiplexer>(through.socket(), events)},
      listener_{[this](std::string_view body) { hear(parse_agent_note(body)); }} {}

agent_contact::~agent_contact() {
  wire_->end();
  for (const auto& [which, count] : living_) {
    const auto& [name, trace, key] = which;
    const worker_event ended{worker_event_kind::ended, name, trace, agent_->verdict(),
                             {.node = name_},          key};
    for (std::size_t told = 0; told < count; ++told) announce_(ended);
  }
}

std::shared_ptr<node_link> agent_contact::greet(const welcome& settings, duration patience) {
  const auto give_up_at = later(clock::now(), patience);
  bool is_open = true;
  wants_events_ = settings.wants_events;
  try {
    wire_->note(0, encode_note(host_note{settings}));
    while (is_open && !agent_ && !goodbye_ && clock::now() < give_up_at)
      is_open = listen(give_up_at);
  } catch (const std::exception& violation) {
    throw node_error{std::string{"it sent junk ("} + violation.what() +
                     "); see that its launcher passes bytes unchanged, without a terminal"};
  }
  if (agent_) return agent_;
  if (goodbye_) {
    // Killing the launcher now would orphan the agent, and skip the shell's clean-up.
    launcher_.finish(time_to_die);
    throw node_error{goodbye_->why};
  }
  if (!is_open) throw node_error{launcher_.finish(std::chrono::seconds{1})};
  throw node_error{"its agent was not ready within " + format_duration(patience)};
}

void agent_contact::attend(const std::function<std::optional<std::string>()>& wider_cause) {
  while (!agent_->is_lost()) {
    bool is_open = true;
    try {
      is_open = goodbye_ || listen(silent_at());
    } catch (const std::exception& violation) {
      return agent_->distrust(violation);
    }
    if (goodbye_) return agent_->lose(wider_cause().value_or(goodbye_->why), clock::now());
    const auto now = clock::now();
    const bool is_silent = now >= silent_at();
    const auto quiet_at = later(agent_->fenced_at, time_to_die);
    if (!is_open) {
      const auto how = launcher_.finish(time_to_give_up);
      return agent_->lose(wider_cause().value_or(how), quiet_at);
    }
    if (is_silent) {
      agent_->lose("it was silent for " + format_duration(node_timeout_) +
                       "; if it is only slow, raise the node timeout",
                   quiet_at);
    }
  }
}

time_point agent_contact::silent_at() const {
  const scoped_lock lock{mutex_};
  // A resume does not wake the reading thread, so while paused it looks again now and then.
  return is_paused_ ? later(clock::now(), node_timeout_) : fenced_at_;
}

bool agent_contact::listen(time_point until) {
  const auto bytes = launcher_.read(until);
  if (bytes && !bytes->empty()) wire_->take_in(*bytes, listener_);
  return bytes.has_value();
}

void agent_contact::hear(agent_note note) {
  constexpr std::size_t most_credible = std::size_t{1} << 24U;
  std::visit(
      overloaded{[&](node_facts& facts) {
                   const scoped_lock lock{mutex_};
                   if (agent_ || fenced_at_ == never) throw protocol_error{"it spoke out of turn"};
                   facts.cpus = std::clamp<std::size_t>(facts.cpus, 1, most_credible);
                   facts.slots = std::clamp<std::size_t>(facts.slots, 1, most_credible);
                   facts.usual_width = std::max<std::size_t>(facts.usual_width, 1);
                   agent_ = std::make_shared<node_link>(name_, std::move(facts), wire_);
                   agent_->round_trip = round_trip_;
                   agent_->fenced_at = fenced_at_;
                 },
                 [&](const heartbeat& beat) {
                   round_trip_ =
                       std::clamp<duration>(beat.round_trip, {}, std::chrono::seconds{10});
                   if (agent_) agent_->round_trip = round_trip_;
                   postpone_fencing();  // Before the agent can know of it.
                   wire_->note(0, encode_note(host_note{beat}), false);
                 },
                 [&](const node_tally& counts) {
                   const scoped_lock lock{mutex_};
                   tally_ = counts;
                 },
                 [&](worker_event& event) { hear_event(std::move(event)); },
                 [&](const signal_note& /*which*/) { on_signalled_(); },
                 [&](const goodbye& last) { goodbye_ = {last_words(last.why)}; },
                 [](const auto& /*other*/) { throw protocol_error{"a note has no stream"}; }},
      note);
}

void agent_contact::hear_event(worker_event event) {
  constexpr std::size_t most_living_bytes = std::size_t{32} << 20U;
  constexpr std::size_t for_an_entry = 128;
  if (!agent_ || !wants_events_) throw protocol_error{"it spoke out of turn"};
  const std::tuple which{event.name, event.trace, event.key};
  const auto size = for_an_entry + detail::encode(which, own_limits).size();
  const auto [found, is_new] = living_.try_emplace(which);
  living_bytes_ += is_new ? size : 0;
  // A worker's slot can be taken again before its end is told.
  if (event.kind == worker_event_kind::started && living_count_ < 2 * agent_->facts.slots + 64 &&
      living_bytes_ <= most_living_bytes) {
    ++found->second;
    ++living_count_;
  } else if (event.kind != worker_event_kind::ended || found->second == 0) {
    throw protocol_error{"it told of a worker that cannot be"};
  } else {
    --living_count_;
    if (--found->second == 0) {
      living_.erase(found);
      living_bytes_ -= size;
    }
  }
  event.usage.node = name_;
  announce_(event);
}

void agent_contact::postpone_fencing() {
  const scoped_lock lock{mutex_};
  fenced_at_ = later(clock::now(), node_timeout_);
  if (agent_) agent_->fenced_at = fenced_at_;
}

void agent_contact::order(link_order what) {
  if (what == link_order::resume) postpone_fencing();
  if (what == link_order::pause || what == link_order::resume) {
    const scoped_lock lock{mutex_};
    is_paused_ = what == link_order::pause;
  }
  wire_->note(0, encode_note(host_note{what}));
}

node_tally agent_contact::tally() const {
  const scoped_lock lock{mutex_};
  return tally_;
}

}  // namespace bulkhead::internal
