#include "libcore/worker/actor_loop.hpp"

#include "libcore/decisions/verdict.hpp"
#include "libcore/worker/output_buffers.hpp"
#include "libcore/worker/request_meter.hpp"
#include "libcore/worker/served_message.hpp"

namespace bulkhead::internal {
namespace {

/// While so many coroutines wait, new messages stay in the mailbox, which holds their senders back.
constexpr std::size_t crowd_of_coroutines = 1024;
/// If none of them ends for this long, they may be waiting for one of those messages.
constexpr duration patience_with_crowd = std::chrono::milliseconds{100};

std::shared_ptr<endpoint> require_endpoint(worker_messaging& messaging) {
  auto opened = messaging.open_endpoint();
  if (!opened) throw std::runtime_error{opened.error().message};
  return std::move(*opened);
}

}  // namespace

/// The host's own requests, and its order to shut down, come through the worker's channel.
class actor_loop::channel_input final : public other_input {
 public:
  explicit channel_input(worker_end& end) : end_{end} {}

  bool is_ready() override { return end_.has_input() || end_.header().closing != 0; }
  void ask_for_ring() override { end_.header().worker_reading.ask_for_wakeup(); }
  void add_words_to(watched_words& words) override {
    words.add(end_.header().to_worker.written, end_.consumed());
  }

 private:
  worker_end& end_;
};

actor_loop::actor_loop(const setting& given)
    : worker_{given},
      through_{require_endpoint(given.messaging)},
      idleness_{*through_, given.is_sampled,
                given.opened.actor ? given.opened.actor->idle_after : std::nullopt} {}

actor_loop::~actor_loop() { wind_up(); }

void actor_loop::set_object(const resolved_target& found, void* self) {
  for (const auto* method : found.methods) methods_.emplace(method->key, method);
  self_ = self;
  header_.is_constructed = 1;
  if (header_.wants_progress.take()) through_->ring_router();
}

bool actor_loop::serve_until_request() {
  channel_input channel{worker_.end};
  while (!worker_.messaging.is_quitting()) {
    if (channel.is_ready()) return true;
    if (!serve_next(&channel)) return false;
  }
  if (finish_coroutines()) through_->tell_router(frame_kind::no_more);
  return false;
}

bool actor_loop::serve_until_answered(deferred_request& call) {
  while (!worker_.messaging.is_quitting()) {
    if (call.is_answered()) return true;
    if (!serve_next(nullptr)) return false;
  }
  if (!finish_coroutines()) return false;
  call.fail_at_end();
  return true;
}

bool actor_loop::finish_coroutines() {
  const auto limit = after(worker_.opened.actor.value().shutdown_timeout);
  do {
    auto& message = spare_message();
    if (!through_->next_callback(message.reuse(), coroutines_.empty() ? time_point{} : limit))
      break;
    if (!serve(message)) return false;
  } while (clock::now() < limit);
  wind_up();
  return true;
}

void actor_loop::wind_up() {
  std::size_t sends = 0;
  for (const auto& [key, held] : std::exchange(coroutines_, {})) {
    sends += held.first->has_caller() ? 0 : 1;
    held.second.destroy();
  }
  // The router tells the callers, but it does not know that a send has not run to its end.
  if (sends == 0) return;
  auto why = task_error("the actor ended while the coroutines of sent messages were waiting, " +
                        std::to_string(sends) + " in all; raise shutdown_timeout");
  why.detail["messages"] = sends;
  through_->tell_router(frame_kind::unanswered,
                        detail::encode(unanswered_failure{.error = std::move(why)}, own_limits));
}

served_message& actor_loop::spare_message() {
  if (!spare_ || spare_->is_deferred()) spare_ = std::make_shared<served_message>(*this);
  return *spare_;
}

bool actor_loop::is_crowded() {
  if (coroutines_.size() < crowd_of_coroutines) crowds_let_in_ = 0;
  if (coroutines_.size() < (crowds_let_in_ + 1) * crowd_of_coroutines) return false;
  if (clock::now() < coroutines_changed_ + patience_with_crowd) return true;
  ++crowds_let_in_;
  return false;
}

bool actor_loop::serve_next(other_input* other) {
  auto& message = spare_message();
  while (is_crowded() && !through_->why_closed()) {
    const auto until = coroutines_changed_ + patience_with_crowd;
    if (through_->next_callback(message.reuse(), until)) return serve(message);
  }
  if (through_->next_message(message.reuse(), other, idleness_.next_look())) return serve(message);
  if (const auto why = through_->why_closed()) {
    if (why->kind != failure_kind::runtime_error) return false;
    throw std::runtime_error{why->message};
  }
  if (idleness_.look(clock::now(), !coroutines_.empty())) obey(router_signal::give_way);
  return true;
}

bool actor_loop::serve(served_message& message) {
  auto& content = message.content();
  if (content.purpose == purpose::stop) return worker_.messaging.quit().has_value();
  if (content.purpose == purpose::tick && is_signal(content.record.method)) {
    obey(static_cast<router_signal>(content.record.method));
    return true;
  }
  auto& scope = serving_scope::of_this_thread();
  const auto outer = scope;
  attribute_turn_to(content.callback ? nullptr : &message);
  if (!begin_turn()) return false;
  if (content.callback) {
    std::exchange(content.callback, nullptr)();
  } else {
    invoke(message);
  }
  scope = outer;
  return finish_turn();
}

void actor_loop::obey(router_signal signal) {
  if (signal == router_signal::give_way && coroutines_.empty() && !through_->has_open_calls()) {
    static_cast<void>(worker_.messaging.quit());
  } else {
    idleness_.note_turn(clock::now());
  }
}

void actor_loop::invoke(served_message& message) {
  const auto found = methods_.find(message.content().record.method);
  if (found == methods_.end()) {
    return message.refuse({failure_kind::version_mismatch,
                           "the actor's program has no such method; build the sender and the "
                           "worker program from the same declarations"});
  }
  const auto& method = *found->second;
  serving_scope::of_this_thread().method = method.name;
  if (!message.open(method, turn_began_)) return;
  try {
    method.invoke(self_, message.content().argument, message);
  } catch (const served_message::bad_argument& bad) {
    message.refuse(
        invalid_request("the argument of '" + method.name + "' cannot be read: " + bad.why));
  }
}

void actor_loop::attribute_turn_to(const pending_reply* call) {
  const auto [link, id] = call != nullptr ? call->key() : served_key{0, no_call};
  header_.serving_link.store(link, std::memory_order_relaxed);
  header_.serving_call.store(id, std::memory_order_relaxed);
  auto& scope = serving_scope::of_this_thread();
  scope.call = call;
  scope.method = call != nullptr ? call->method_name() : "a callback";
}

bool actor_loop::begin_turn() {
  turn_began_ = clock::now();
  is_checked_ = false;
  worker_.guard.forget_allocation_errors();
  if (!worker_.messaging.is_quitting()) idleness_.note_turn(turn_began_);
  if (header_.turn.exchange(stamp_of(turn_began_)) == router_link_header::overdue) {
    through_->await_close();
    return false;
  }
  if (header_.wants_progress.take()) through_->ring_router();
  return true;
}

bool actor_loop::finish_turn() {
  if (!is_checked_ && !conclude_work()) return false;
  auto began = header_.turn.load(std::memory_order_relaxed);
  // The kill must find this turn still on, or the next message would get the verdict.
  if (began == router_link_header::overdue || !header_.turn.compare_exchange_strong(began, 0)) {
    through_->await_close();
    return false;
  }
  if (header_.wants_progress.take()) through_->ring_router();
  return true;
}

bool actor_loop::conclude_work() {
  is_checked_ = true;
  auto& guard = worker_.guard;
  guard.exit_on_allocation_error();
  if (worker_.own_process) output_buffers::flush_stdout();
  if (guard.active() && clock::now() - turn_began_ >= request_meter::quick)
    guard.exit_if_over_cap();
  const auto& state = worker_.messaging.state();
  bool is_committed = true;
  // A slow disk is not the method's fault.
  if (state && state->is_pending()) {
    const auto commit = [&] { is_committed = !state->commit(); };
    worker_.opened.actor->method_timeout ? without_timeout(commit) : commit();
  }
  return is_committed;
}

void actor_loop::without_timeout(const std::function<void()>& wait) {
  constexpr duration far_ahead = std::chrono::hours{24 * 365};
  auto began = header_.turn.load();
  const bool is_timed = began != 0 && began != router_link_header::overdue;
  const auto paused_at = clock::now();
  auto paused = stamp_of(paused_at + far_ahead);
  if (!is_timed || !header_.turn.compare_exchange_strong(began, paused)) return wait();
  wait();
  const auto waited = static_cast<stamp>((clock::now() - paused_at).count());
  header_.turn.compare_exchange_strong(paused, began + waited);
}

void actor_loop::start(const std::shared_ptr<pending_reply>& call,
                       std::coroutine_handle<> coroutine) {
  coroutines_.emplace(call.get(), std::pair{call, coroutine});
  coroutines_changed_ = turn_began_;
  coroutine.resume();
  release_if_done(*call);
}

void actor_loop::resume(pending_reply& call, std::coroutine_handle<> suspended) {
  if (!coroutines_.contains(&call)) return;
  attribute_turn_to(&call);
  suspended.resume();
  release_if_done(call);
}

void actor_loop::release_if_done(pending_reply& call) {
  const auto found = coroutines_.find(&call);
  if (!found->second.second.done()) return;
  coroutines_.extract(found).mapped().second.destroy();
  coroutines_changed_ = turn_began_;
}

}  // namespace bulkhead::internal
