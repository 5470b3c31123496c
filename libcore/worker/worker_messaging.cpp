#include "libcore/worker/worker_messaging.hpp"

#include <poll.h>
#include <sys/socket.h>

#include "libcore/decisions/verdict.hpp"
#include "libcore/messaging/dispatch.hpp"
#include "libcore/messaging/names.hpp"
#include "libcore/registry/registry.hpp"

namespace bulkhead::internal {
namespace {

/// The folder has a link for each thread, and two of its own. `stat` is allowed in a sandbox too.
bool process_has_other_threads() {
  struct stat threads{};
  return ::stat("/proc/self/task", &threads) != 0 || threads.st_nlink != 3;
}

}  // namespace

worker_messaging::worker_messaging(worker_end& end, const opening& opened, detail::port& port,
                                   bool own_process)
    : end_{end}, opened_{opened}, own_process_{own_process}, context_{port} {
  serving_scope::of_this_thread() = {this};
  if (own_process_) set_worker_of_process(this);
}

worker_messaging::~worker_messaging() {
  if (is_open_) opened_endpoint()->close(cancelled("the worker that made the call is ending"));
  serving_scope::of_this_thread() = {};
  if (own_process_) set_worker_of_process(nullptr);
}

result<std::shared_ptr<endpoint>> worker_messaging::open_endpoint() {
  if (is_open_ && forks_ ? forks_->has_forked() : ::getpid() != pid_) {
    return invalid_request("a child of fork cannot reach actors; send from the worker itself");
  }
  try {
    return endpoint_.with([this](auto& opened) {
      if (opened) return opened;
      opened = connect();
      if (opened_.actor) state_ = std::make_shared<saved_state>(opened);
      forks_.emplace();
      is_open_ = true;
      return opened;
    });
  } catch (const std::exception& error) {
    return failure{failure_kind::start_failed, "the worker cannot reach actors: " + explain(error)};
  }
}

/// The worker gives the host one end of a new doorbell, and gets a router link back through it.
std::shared_ptr<endpoint> worker_messaging::connect() const {
  auto ends = socket_pair(SOCK_STREAM);
  if (!end_.pass_to_host(ends.theirs.get())) throw_errno("pass a socket to the host");
  ends.theirs = {};
  doorbell_mail mail;
  while (mail.parcels.empty() && !mail.is_broken && end_.header().abandoned == 0) {
    constexpr int look_again_after_ms = 100;
    pollfd answer{ends.ours.get(), POLLIN, 0};
    ::poll(&answer, 1, look_again_after_ms);
    read_doorbell(ends.ours.get(), mail);
  }
  if (mail.parcels.empty() || mail.parcels.front().empty()) {
    throw std::runtime_error{
        "the host is ending, or one of the two has run out of descriptors; raise `ulimit -n`"};
  }
  endpoint_plan plan{
      .limits = opened_.limits, .name = opened_.target.name, .is_actor = opened_.actor.has_value()};
  if (opened_.actor) plan.name = label_of_actor(plan.name, opened_.actor->address);
  if (own_process_) plan.has_other_threads = process_has_other_threads;
  const auto link = std::move(mail.parcels.front().front());
  mail.parcels.pop_front();
  return std::make_shared<endpoint>(link.get(), std::move(ends.ours), std::move(plan),
                                    std::move(mail));
}

void worker_messaging::end_task() {
  if (!is_open_) return;
  const auto through = opened_endpoint();
  through->abandon_calls();
  // If that fails, the router is gone, and they have ended with it.
  if (has_dependants_.exchange(false)) static_cast<void>(ask_router(*through, purpose::leave, {}));
}

result<actor_address> worker_messaging::spawn(const detail::entry& behaviour,
                                              detail::item_source& argument,
                                              const worker_options& options) {
  if (auto mistake = check_entry(behaviour, false)) return std::move(*mistake);
  auto encoded = argument.next(opened_.limits).value();
  if (!encoded) return std::move(encoded.error());
  spawn_request wanted{behaviour.name, behaviour.signature, options, std::string{encoded->bytes()}};
  const auto& scope = serving_scope::of_this_thread();
  const bool is_own_thread = scope.worker == this;
  if (is_own_thread && scope.call != nullptr && options.trace.is_null()) {
    wanted.options.trace = scope.call->trace();
  }
  std::string body;
  try {
    body = detail::encode(wanted, opened_.limits);
  } catch (const detail::codec_error& error) {
    return detail::unsendable_argument(error);
  }
  if (options.stop.stop_requested()) return cancelled();
  const auto through = open_endpoint();
  if (!through) return through.error();
  if (auto problem = commit_state()) return std::move(*problem);
  std::optional<name_reservation> reserved;
  if (!options.name.empty()) {
    auto refusal = check_name(options.name);
    if (!refusal) refusal = reserved.emplace(*through, options.name).refusal();
    if (refusal) return std::move(*refusal);
  }
  note_dependant();
  auto answer = ask_router(**through, purpose::spawn, {}, body, is_own_thread ? scope.method : "",
                           options.stop);
  return detail::decode_reply<actor_address>(answer, own_limits);
}

std::optional<failure> worker_messaging::check_is_actor(const std::string& action) const {
  if (opened_.actor) return std::nullopt;
  return invalid_request("only an actor can " + action + ", and '" + opened_.target.name +
                         "' runs as a task or on a lease; start it with spawn");
}

result<void> worker_messaging::quit() {
  if (auto mistake = check_is_actor("quit")) return std::move(*mistake);
  is_quitting_ = true;
  // Another thread may ask, while the actor's own is waiting for a message.
  if (const auto through = opened_endpoint()) through->post([] {});
  return {};
}

result<void> worker_messaging::monitor(const actor_address& other,
                                       const detail::method_entry* on_down) {
  sender from;
  auto problem = check_is_actor("monitor another");
  if (!problem) problem = check_method(on_down, address());
  if (!problem) problem = find_sender(other, from);
  if (!problem && from.worker != this) problem = invalid_request("the actor is another runtime's");
  if (problem) return std::move(*problem);
  const auto call = std::make_shared<open_call>(
      open_call{.purpose = purpose::watch, .target = other, .method = on_down});
  message_header header{.purpose = purpose::watch, .target = other};
  from.through->begin(call, header, {}, true);
  from.through->await_acceptance(call);
  return {};
}

result<void> worker_messaging::link(const actor_address& other) {
  sender from;
  auto problem = check_is_actor("link to another");
  if (!problem) problem = find_sender(other, from);
  if (!problem && from.worker != this) problem = invalid_request("the actor is another runtime's");
  if (problem) return std::move(*problem);
  return ask_router(*from.through, purpose::link, other).transform([](const auto& /*empty*/) {});
}

result<actor_address> worker_messaging::find(std::string_view name, std::type_index type) {
  return open_endpoint().and_then(
      [&](const auto& through) { return find_named_actor(*through, name, type); });
}

std::optional<failure> worker_messaging::check_may_use_state() const {
  if (!state_) return check_is_actor("have saved state");
  if (!forks_->has_forked()) return std::nullopt;
  return invalid_request("a child of fork has no saved state; use it from the worker itself");
}

result<void> worker_messaging::save(std::string packed) {
  if (auto mistake = check_may_use_state()) return std::move(*mistake);
  auto saved = state_->save(std::move(packed));
  // Another thread may save while the actor is idle. The end of this turn then commits the state.
  if (saved && serving_scope::of_this_thread().worker != this) opened_endpoint()->post([] {});
  return saved;
}

result<bool> worker_messaging::restore(const std::string& type,
                                       const std::function<void(detail::reader&)>& read) {
  if (auto mistake = check_may_use_state()) return std::move(*mistake);
  return state_->restore(type, read);
}

}  // namespace bulkhead::internal
