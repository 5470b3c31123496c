#include "libcore/messaging/endpoint.hpp"

#include "libcore/decisions/verdict.hpp"
#include "libcore/wire/sleeper.hpp"

namespace bulkhead::internal {
namespace {

/// How long a sender waits for room in a direct link, before it turns to the rest of the mailbox.
constexpr duration patience_with_full_link = std::chrono::milliseconds{2};

failure never_sent(failure why) {
  why.began = false;
  return why;
}

}  // namespace

endpoint::endpoint(int file, unique_fd socket, endpoint_plan plan, doorbell_mail unread)
    : plan_{std::move(plan)},
      socket_{std::move(socket)},
      router_{file, router_link::side::member, SIZE_MAX, [this] { ring_router(); }},
      outbox_{parts_,
              [this](const open_call& watch, std::string down) REQUIRES(mutex_) {
                add_own_message({{{.method = watch.method->key, .stamp = watch.accepted_at},
                                  0,
                                  {},
                                  std::move(down)}});
              }},
      parcels_{std::move(unread)} {}

void endpoint::ring_router() {
  if (plan_.ring_router) return plan_.ring_router();
  if (!ring_doorbell(socket_.get())) has_lost_socket_ = true;
}

bool endpoint::send_directly(const message_header& header, std::string_view body, bool may_block) {
  return post_directly(header, body, nullptr, may_block);
}

bool endpoint::post_directly(const message_header& header, std::string_view body,
                             const call_ptr& call, bool may_block) {
  sends_in_a_row_.store(0, std::memory_order_relaxed);
  std::shared_ptr<outbound_link> full;
  {
    const scoped_lock lock{mutex_};
    const auto* link = outbox_.link_for(header, body.size());
    if (link == nullptr) return false;
    if (outbox_.post(*link, header, body, call)) return true;
    link = outbox_.link_for(header, body.size());
    if (link == nullptr || !may_block || (*link)->is_congested) return false;
    full = *link;
  }
  if (wait({.full_link = full.get()}, clock::now() + patience_with_full_link,
           [&]() REQUIRES(mutex_) { return closed_ || full->end.is_half_empty(); })) {
    return post_directly(header, body, call, false);
  }
  const scoped_lock lock{mutex_};
  full->is_congested = true;
  return false;
}

void endpoint::begin(const call_ptr& call, message_header& header, std::string_view body,
                     bool may_block) {
  if (header.purpose == purpose::call && post_directly(header, body, call, may_block)) return;
  {
    const scoped_lock lock{mutex_};
    if (closed_) {
      call->answer = never_sent(*closed_);
      call->is_over = true;
      if (call->on_news) parts_.news.push_back(std::exchange(call->on_news, nullptr));
    } else {
      outbox_.route(header, body, call);
    }
  }
  settle();
}

result<call_id> endpoint::notify(message_header& header, std::string_view body) {
  call_id id = no_call;
  {
    const scoped_lock lock{mutex_};
    if (closed_) return never_sent(*closed_);
    id = outbox_.route(header, body);
  }
  settle();
  return id;
}

void endpoint::withdraw(open_call& call, failure why) {
  {
    const scoped_lock lock{mutex_};
    outbox_.withdraw(call, std::move(why));
    wake_waiters();
  }
  settle();
}

void endpoint::give_credit(const open_call& call, std::uint64_t bytes) {
  {
    const scoped_lock lock{mutex_};
    if (!call.is_over) router_.send(frame_kind::credit, call.id, plain_body(bytes));
  }
  settle();
}

bool endpoint::await(const call_ptr& call, time_point until, std::string_view method,
                     std::vector<frame>* frames) {
  struct {
    open_call& call;
    std::vector<frame>* frames;
    bool is_over = false;
  } seen{*call, frames};
  wait({.call = &call, .method = method, .is_endless = until == never}, until, [&seen] {
    if (seen.frames != nullptr) seen.frames->swap(seen.call.frames);
    seen.is_over = seen.call.is_over;
    return seen.is_over || (seen.frames != nullptr && !seen.frames->empty());
  });
  return seen.is_over;
}

void endpoint::await_acceptance(const call_ptr& call) {
  wait({}, never, [&] { return call->is_accepted || call->is_over; });
}

void endpoint::spin_then_watch(const call_ptr& call) {
  if (!wait({.call = &call, .may_sleep = false}, never, [&] { return call->is_over; }))
    watch(*call);
}

void endpoint::watch(open_call& call) {
  {
    const scoped_lock lock{mutex_};
    if (call.is_over) return;
    outbox_.watch(call);
    start_helper();
    outbox_.ask_for_rings();
    exchange();
    if (polling_ != nullptr && next_due() < polling_->wakes_at) doorbells_.interrupt();
  }
  deliver_news();
}

bool endpoint::take_frames(open_call& call, std::vector<frame>& frames) {
  const scoped_lock lock{mutex_};
  frames = std::exchange(call.frames, {});
  return call.is_over;
}

void endpoint::run_callback(std::function<void()> callback) {
  if (plan_.run_callback) return plan_.run_callback(std::move(callback));
  if (plan_.is_actor) return post(std::move(callback));
  const scoped_lock lock{mutex_};
  if (drops_callbacks_) return;
  helpers_callbacks_.push_back(std::move(callback));
  start_helper();
  wake_waiters();
}

void endpoint::abandon_calls() {
  std::deque<std::function<void()>> dropped;
  {
    const scoped_lock lock{mutex_};
    if (outbox_.is_empty() && helpers_callbacks_.empty()) return;
    drops_callbacks_ = true;
    dropped.swap(helpers_callbacks_);
    outbox_.withdraw_all(cancelled("the task that made the call has returned"));
  }
  wait({}, never, [this]() REQUIRES(mutex_) { return outbox_.is_empty(); });
  const scoped_lock lock{mutex_};
  drops_callbacks_ = false;
}

bool endpoint::next_message(incoming_message& into, other_input* other, time_point until) {
  struct {
    incoming_message& into;
    other_input* other;
    bool has_message = false;
  } seen{into, other};
  stay_behind_sender();
  wait({.wants_messages = true, .other = other}, until, [this, &seen]() REQUIRES(mutex_) {
    if (closed_ || (seen.other != nullptr && seen.other->is_ready())) return true;
    return seen.has_message = take_message(seen.into);
  });
  return seen.has_message;
}

/// An actor that follows a stream of sends closely takes each cache line away from the sender, who
/// needs it again for the next message. So an actor that only consumes lets a few gather.
void endpoint::stay_behind_sender() {
  constexpr std::uint64_t shortest_stream = 16;
  if (std::exchange(has_caught_up_, false) &&
      sends_in_a_row_.load(std::memory_order_relaxed) >= shortest_stream) {
    spinner::idle_for(std::chrono::microseconds{3});
  }
}

bool endpoint::next_callback(incoming_message& into, time_point until) {
  bool has_callback = false;
  wait({}, until,
       [&]() REQUIRES(mutex_) { return closed_ || (has_callback = inbox_.take_callback(into)); });
  return has_callback;
}

/// A message that was sent before the chosen one may have arrived at a source that had been looked
/// at already. So a choice stands only if a second look at all the sources confirms it.
bool endpoint::take_message(incoming_message& into) {
  for (auto chosen = inbox_.oldest(seen_held_back_ = header_.held_back); chosen.stamp != 0;) {
    const stamp held_back = seen_held_back_ = header_.held_back;
    if (router_.has_input()) exchange();
    if (closed_ || header_.turn == router_link_header::overdue) return false;
    if (std::exchange(chosen, inbox_.oldest(held_back)) != chosen) continue;
    if (inbox_.take(chosen, into)) {
      const bool is_direct_send = into.link && into.purpose == purpose::send;
      const auto earlier = sends_in_a_row_.load(std::memory_order_relaxed);
      sends_in_a_row_.store(is_direct_send ? earlier + 1 : 0, std::memory_order_relaxed);
      has_caught_up_ = is_direct_send && inbox_.has_caught_up();
      return true;
    }
    chosen = inbox_.oldest(header_.held_back);
  }
  return false;
}

void endpoint::post(std::function<void()> callback) {
  incoming_message message{{{.stamp = stamp_of(clock::now())}}};
  message.callback = std::move(callback);
  const scoped_lock lock{mutex_};
  if (!closed_) add_own_message(std::move(message));
}

void endpoint::add_own_message(incoming_message message) {
  inbox_.add_own(std::move(message));
  wake_waiters();
}

void endpoint::answer(const incoming_message& message, frame_kind kind, std::string_view body) {
  {
    const scoped_lock lock{mutex_};
    if (closed_) return;
    const auto queued = router_.frames_queued();
    inbox_.answer(message, kind, body);
    if (router_.frames_queued() == queued) return;
  }
  settle();
}

bool endpoint::send_row(const incoming_message& message, frame_kind kind, std::string_view body,
                        std::string_view method) {
  const auto call = message.record.call;
  bool is_sent = false;
  wait({.stream = call, .method = method, .is_endless = true}, message.record.deadline,
       [&]() REQUIRES(mutex_) {
         if (!closed_ && !inbox_.has_credit(call)) return false;
         is_sent = !closed_ && inbox_.send_row(call, kind, body);
         return true;
       });
  settle();
  return is_sent;
}

void endpoint::tell_router(frame_kind kind, std::string_view body) {
  {
    const scoped_lock lock{mutex_};
    if (!closed_) router_.send(kind, no_call, body);
  }
  settle();
}

bool endpoint::leave_for_router(frame_kind kind, std::string_view body) {
  {
    const scoped_lock lock{mutex_};
    if (closed_) return false;
    if (router_.write_quietly(kind, body)) return true;
    router_.lend(kind, no_call, body);
  }
  settle();
  return !why_closed();
}

bool endpoint::has_open_calls() {
  const scoped_lock lock{mutex_};
  return outbox_.awaits_any_reply() || inbox_.owes_any_reply();
}

std::optional<failure> endpoint::why_closed() {
  const scoped_lock lock{mutex_};
  return closed_;
}

void endpoint::await_close() {
  wait({}, never, [this]() REQUIRES(mutex_) { return closed_.has_value(); });
}

void endpoint::close(const failure& why) {
  std::thread helper;
  {
    const scoped_lock lock{mutex_};
    fail(why);
    helper.swap(helper_);
  }
  deliver_news();
  if (!helper.joinable()) return;
  helper.get_id() == std::this_thread::get_id() ? helper.detach() : helper.join();
}

void endpoint::fail(const failure& why) {
  if (closed_) return;
  closed_ = why;
  router_.discard_backlog();
  outbox_.fail_all(why);
  // They may own futures, whose destructors take the mutex.
  parts_.news.emplace_back([callbacks = inbox_.take_own()] {});
  has_news_ = true;
  wake_waiters();
}

void endpoint::exchange() {
  if (closed_) return;
  // Read first: what the router has sent before it closed the link must still be seen.
  const auto closure = static_cast<router_link_header::closure>(header_.is_closed.load());
  bool has_changed = false;
  try {
    do {
      const bool had_backlog = router_.has_backlog();
      has_changed = read_router() || has_changed;
      has_changed = outbox_.read_replies() || has_changed;
      // After the replies, which a probe must not overtake.
      for (const auto& [call, probe] : probes_) waits_.on_probe(call, probe);
      probes_.clear();
      if (const auto due = next_due(); due != never && due <= clock::now()) {
        outbox_.expire(clock::now());
        waits_.send_due_probes(clock::now());
        has_changed = true;
      }
      router_.flush();
      has_changed = has_changed || had_backlog != router_.has_backlog();
    } while (router_.has_input() || router_.can_flush());
  } catch (const std::exception& error) {
    fail({failure_kind::runtime_error,
          std::string{"the link to the router is unusable: "} + error.what()});
  }
  if (closure != router_link_header::open) {
    fail(closure == router_link_header::runtime_has_ended ? runtime_gone()
                                                          : cancelled("the caller was stopped"));
  } else if (has_lost_socket_) {
    fail({failure_kind::runtime_error, "a descriptor through which it reaches actors was closed"});
  }
  if (!parts_.news.empty()) has_news_ = true;
  if (has_changed) wake_waiters();
}

bool endpoint::read_router() {
  bool has_read = false;
  while (router_.has_input()) {
    if (auto* received = router_.receive()) accept(*received);
    has_read = true;
  }
  return has_read;
}

void endpoint::accept(frame& received) {
  switch (received.kind) {
    case frame_kind::header:
      next_header_ = detail::decode<message_header>(received.body, own_limits);
      return;
    case frame_kind::request:
      return inbox_.on_request(std::move(next_header_), received);
    case frame_kind::credit:
      return inbox_.on_credit(received.call, from_plain_body<std::uint64_t>(received.body));
    case frame_kind::cancel:
      return inbox_.on_given_up({0, received.call});
    case frame_kind::given_up:
      return inbox_.on_given_up({received.call, from_plain_body<call_id>(received.body)});
    case frame_kind::fence:
      return outbox_.on_fence(received.call);
    case frame_kind::probe:
      probes_.emplace_back(received.call,
                           detail::decode<deadlock_probe>(received.body, own_limits));
      return;
    case frame_kind::link_offer:
      return accept_offer(received);
    case frame_kind::link_closed:
      if (!outbox_.on_link_closed(received)) inbox_.on_link_sealed(received.call);
      return;
    case frame_kind::via:
      via_ = received.call;
      return;
    default:
      return outbox_.on_answer(received, std::exchange(via_, 0));
  }
}

void endpoint::accept_offer(frame& received) {
  const auto offer = detail::decode<link_offer>(received.body, own_limits);
  if (parcels_.parcels.empty()) read_routers_doorbell();
  if (parcels_.parcels.empty()) throw protocol_error{"the descriptors of a link are missing"};
  auto files = std::move(parcels_.parcels.front());
  parcels_.parcels.pop_front();
  try {
    if (files.size() == 2 && offer.target == actor_address{}) {
      return inbox_.open_link(received.call, offer, files[0].get(), std::move(files[1]));
    }
    if (files.size() == 2) {
      return outbox_.open_link(received.call, offer, files[0].get(), std::move(files[1]));
    }
  } catch (const std::system_error&) {
    // Without descriptors or memory for a link, the messages go through the router as before.
  }
  router_.send(frame_kind::link_closed, received.call);
}

/// That may swallow a ring that a sleeping thread needs. So it asks for the next one, and has those
/// look again who wait for more than the link, which its caller goes on to read.
void endpoint::read_routers_doorbell() {
  read_doorbell(socket_.get(), parcels_);
  router_.ask_for_ring();
  wake_waiters();
}

}  // namespace bulkhead::internal
