#include "actors/router/router.hpp"

#include <sys/socket.h>

#include "actors/router/frames.hpp"
#include "actors/router/keys.hpp"
#include "actors/router/lifecycle.hpp"
#include "actors/router/mailboxes.hpp"
#include "actors/router/members.hpp"
#include "actors/router/requests.hpp"
#include "libcore/decisions/verdict.hpp"

namespace bulkhead::internal {
namespace {

/// Room for a header, a probe or a failure, however low the limit on messages is.
std::size_t largest_frame_for(const detail::message_limits& limits) {
  return limits.bytes + (std::size_t{1} << 20U);
}

/// The socket is the worker's choice, and another kind could block the reactor.
bool is_local_stream(int socket) {
  const auto option = [socket](int name) {
    int value = -1;
    socklen_t size = sizeof value;
    ::getsockopt(socket, SOL_SOCKET, name, &value, &size);
    return value;
  };
  return option(SO_DOMAIN) == AF_UNIX && option(SO_TYPE) == SOCK_STREAM;
}

template <class Kind>
Kind& add_party(routing_state& state, party_number number, std::shared_ptr<Kind> added) {
  added->number = number;
  state.parties.emplace(number, added);
  return *added;
}

}  // namespace

/// Moves frames between the router and its lane on a node's link. Whichever thread has news takes
/// the steps, unless another is doing so. The link is never used under the router's mutex.
class router::peer_stream : public std::enable_shared_from_this<peer_stream> {
 public:
  peer_stream(std::weak_ptr<router> owner, party_number number, std::shared_ptr<node_link> agent)
      : owner_{std::move(owner)}, number_{number}, agent_{std::move(agent)} {}

  void begin(const std::shared_ptr<multiplexer>& wire, std::size_t largest_frame) {
    stream_.emplace(wire, wire->standing_lane(), largest_frame,
                    stream_hooks{while_alive(*this, &peer_stream::schedule)});
    take_steps();
  }

  void schedule() {
    if (pending_steps_++ == 0) take_steps();
  }

 private:
  void take_steps() {
    const auto self = shared_from_this();
    for (auto seen = pending_steps_.load(); seen > 0; seen = pending_steps_ -= seen) {
      if (const auto owner = owner_.lock()) step(*owner);
    }
  }

  void step(router& owner) {
    // Looked at first: whatever arrived before the loss is then sure to be read below.
    const bool was_cut = stream_->is_cut();
    std::string outgoing;
    std::set<party_number> released;
    try {
      std::vector<frame> incoming;
      while (auto* received = is_broken_ ? nullptr : stream_->receive()) {
        incoming.push_back(std::move(*received));
      }
      const bool is_full = stream_->is_full();
      owner.with_state([&](routing_state& state) {
        auto* other = state.find_party<peer>(number_);
        if (other == nullptr) return;
        for (auto& one : incoming) accept_frame(state, *other, one);
        outgoing = other->frames.take_bytes();
        if (!(other->is_full = is_full)) released.swap(state.stalled);
      });
    } catch (const std::exception& violation) {
      is_broken_ = true;
      if (agent_) agent_->distrust(violation);
    }
    if (!outgoing.empty()) stream_->send_bytes(std::move(outgoing));
    for (const auto member : released) owner.serve_member(member);
    if (!was_cut || !agent_) return;
    owner.with_state([&, verdict = agent_->verdict()](routing_state& state) {
      if (auto* lost = state.find_party(number_)) remove_party(state, *lost, verdict);
    });
  }

  const std::weak_ptr<router> owner_;
  const party_number number_;
  /// Null if the peer is the host.
  const std::shared_ptr<node_link> agent_;
  /// `begin` holds the first.
  std::atomic<std::size_t> pending_steps_ = 1;
  std::optional<node_stream> stream_;
  bool is_broken_ = false;
};

router::router(reactor& events) : events_{events} {}

router::~router() = default;

std::shared_ptr<router> router::create(reactor& events, const stall_clock& stalls,
                                       const detail::message_limits& limits,
                                       std::function<void(const worker_event&)> announce,
                                       std::function<void(state_job)> to_state_file) {
  auto made = std::make_shared<router>(events);
  const auto at = [&self = *made](time_point when, routing_state::task work) {
    return self.events_.at(
        when, while_alive(self, [work = std::move(work)](router& same) { same.with_state(work); }));
  };
  const scoped_lock lock{made->mutex_};
  made->state_ = std::make_unique<routing_state>(
      routing_state{limits, stalls, at, std::move(announce),
                    while_alive(*made, &router::with_state), std::move(to_state_file)});
  return made;
}

void router::with_state(const std::function<void(routing_state&)>& work) {
  std::vector<std::function<void()>> for_peers;
  std::exception_ptr thrown;
  {
    const scoped_lock lock{mutex_};
    if (!state_) return;
    try {
      work(*state_);
    } catch (...) {
      thrown = std::current_exception();
    }
    for_peers = flush_touched(*state_);
    if (!state_->chores.empty() && !chores_due_) {
      chores_due_ = events_.at(clock::now(), while_alive(*this, &router::do_chores));
    }
  }
  for (const auto& flush : for_peers) flush();
  if (thrown) std::rethrow_exception(thrown);
}

void router::do_chores() {
  std::vector<std::function<void()>> chores;
  {
    const scoped_lock lock{mutex_};
    chores_due_ = nullptr;
    if (state_) chores.swap(state_->chores);
  }
  for (const auto& chore : chores) chore();
}

void router::serve_member(party_number number) {
  with_state([&](routing_state& state) {
    auto* one = state.find_party<member>(number);
    if (one == nullptr || !read_member(state, *one)) return;
    // The reactor runs a timer that is due ahead of any descriptor, so this one leaves a gap.
    const auto read_on = [number](router& self) { self.serve_member(number); };
    one->next_read =
        events_.at(clock::now() + std::chrono::microseconds{20}, while_alive(*this, read_on));
  });
}

std::optional<membership> router::admit(unique_fd socket, member_terms terms) {
  if (!is_local_stream(socket.get())) return std::nullopt;
  std::optional<membership> admitted;
  const auto add = [&](routing_state& state) {
    const auto number = ++state.last_party;
    const auto on_ring = [weak = weak_from_this(), number](reactor::watch& doorbell) {
      doorbell_mail mail;
      read_doorbell(doorbell.descriptor(), mail);
      if (!mail.is_broken) doorbell.await_readable();
      if (const auto self = weak.lock()) self->serve_member(number);
    };
    const auto file = router_link::create_file();
    const auto added =
        std::make_shared<member>(file.get(), largest_frame_for(state.limits),
                                 events_.observe(std::move(socket), on_ring), std::move(terms));
    if (!pass_files(added->socket->descriptor(), {file.get()})) return;
    add_party(state, number, added).socket->await_readable();
    admitted = {number,
                [weak = std::weak_ptr{added->socket}] {
                  if (const auto doorbell = weak.lock()) ring_doorbell(doorbell->descriptor());
                },
                [family = added->family] { return family->size > 0; }};
    const auto& own = added->terms.actor;
    if (!own) return;
    if (state.host != nullptr)
      state.actors.try_emplace(own->address, actor_record{*own, added->terms.name});
    if (auto* actor = state.find_actor(own->address))
      attach_server(state, *actor, {added.get(), number});
  };
  try {
    with_state(add);
  } catch (const std::exception&) {
    // Descriptors or memory have run out. The worker sees its socket close, and says so.
  }
  return admitted;
}

void router::on_worker_end(party_number worker, const std::optional<failure>& verdict) {
  with_state([&](routing_state& state) {
    auto* gone = state.find_party<member>(worker);
    if (gone == nullptr) return;
    read_member(state, *gone, true);
    remove_party(state, *gone, verdict ? verdict : std::optional{gone->stopped_for});
  });
}

router::host_access router::admit_host() {
  host_access access;
  with_state([&](routing_state& state) {
    auto ends = socket_pair(SOCK_STREAM);
    auto file = router_link::create_file();
    const auto number = ++state.last_party;
    add_party(state, number,
              std::make_shared<member>(file.get(), largest_frame_for(state.limits),
                                       events_.observe(std::move(ends.ours), [](auto&) {}),
                                       member_terms{}));
    access = {std::move(file), std::move(ends.theirs), while_alive(*this, [number](router& self) {
                self.with_state([number](routing_state& now) {
                  while (read_member(now, *now.find_party<member>(number))) {
                  }
                });
              })};
  });
  if (!access.ring) throw std::runtime_error{runtime_gone().message};
  return access;
}

void router::add_agent(const std::shared_ptr<node_link>& agent) { add_peer(agent->wire(), agent); }

void router::set_host(const std::shared_ptr<multiplexer>& wire) { add_peer(wire, nullptr); }

void router::add_peer(const std::shared_ptr<multiplexer>& wire, std::shared_ptr<node_link> agent) {
  std::shared_ptr<peer_stream> stream;
  std::size_t largest_frame = 0;
  with_state([&](routing_state& state) {
    auto& added = add_party(state, ++state.last_party, std::make_shared<peer>());
    if (!agent) state.host = &added;
    stream = std::make_shared<peer_stream>(weak_from_this(), added.number, std::move(agent));
    added.flush = [stream] { stream->schedule(); };
    largest_frame = largest_frame_for(state.limits) + largest_link_frame;
  });
  if (stream) stream->begin(wire, largest_frame);
}

result<actor_address> router::add_actor(actor_setup setup) {
  result<actor_address> added = runtime_gone();
  with_state([&](routing_state& state) { added = internal::add_actor(state, std::move(setup)); });
  return added;
}

void router::answer_spawn(const spawn_origin& origin, const result<actor_address>& child) {
  with_state([&](routing_state& state) {
    auto* parent = state.find_party(origin.parent);
    if (parent == nullptr || !parent->calls.contains(origin.call)) return;
    const auto request = parent->calls.at(origin.call);
    if (!child) return fail_request(state, request, child.error());
    // Whoever gets the address must find that the host knows the actor.
    auto* actor = state.find_actor(*child);
    if (actor != nullptr && actor->handing != actor_record::hand_over::complete) {
      actor->spawn = request;
      return;
    }
    answer_request(state, request, frame_kind::reply, detail::encode(*child, own_limits));
  });
}

void router::with_actor(const actor_address& address,
                        const std::function<void(routing_state&, actor_record&)>& work) {
  with_state([&](routing_state& state) {
    if (auto* actor = state.find_actor(address)) work(state, *actor);
  });
}

void router::expect_restart(const actor_address& actor) {
  with_actor(actor, internal::expect_restart);
}

bool router::may_be_serving(const actor_address& actor) {
  bool may = false;
  with_actor(actor, [&](auto& /*state*/, auto& found) {
    // A key starts only for a message.
    may = found.worker != nullptr ? found.worker->link.header().is_constructed != 0
                                  : found.key != nullptr;
  });
  return may;
}

void router::drain_actor(const actor_address& actor) { with_actor(actor, internal::drain_actor); }

void router::close_actor(const actor_address& actor, const std::optional<failure>& verdict) {
  with_actor(actor,
             [&](auto& state, auto& found) { internal::close_actor(state, found, verdict); });
}

void router::on_group_end(const actor_address& group, const std::optional<failure>& verdict) {
  with_actor(group,
             [&](auto& state, auto& found) { internal::on_group_end(state, found, verdict); });
}

void router::ask_to_give_way(const actor_address& key) {
  with_actor(key, internal::ask_to_give_way);
}

void router::on_key_vacated(const actor_address& key, const std::optional<failure>& start_failure) {
  with_actor(key, [&](auto& state, auto& found) {
    internal::on_key_vacated(state, found, start_failure);
  });
}

void router::close() {
  // The workers' ends may not have arrived, and the messages that are lost must still be reported.
  with_state([](routing_state& state) {
    for (const auto& [number, one] : std::map{state.parties}) {
      auto* worker = dynamic_cast<member*>(one.get());
      if (one.get() == state.host || (worker != nullptr && worker->terms.worker == 0)) continue;
      if (worker != nullptr) {
        worker->link.header().is_closed = router_link_header::runtime_has_ended;
        worker->link.ring_peer();
        read_member(state, *worker, true);
      }
      remove_party(state, *one, runtime_gone());
    }
    while (!state.actors.empty()) {
      internal::close_actor(state, state.actors.begin()->second, runtime_gone());
    }
  });
  std::unique_ptr<routing_state> last;
  {
    const scoped_lock lock{mutex_};
    last.swap(state_);
    chores_due_ = nullptr;
  }
  if (!last) return;
  for (const auto& [number, one] : last->parties) {
    if (auto* host = dynamic_cast<member*>(one.get())) {
      host->link.header().is_closed = router_link_header::runtime_has_ended;
      host->link.ring_peer();
    }
  }
  for (const auto& chore : last->chores) chore();
}

}  // namespace bulkhead::internal
