#include "libcore/worker/worker_port.hpp"

#include "libcore/decisions/verdict.hpp"
#include "libcore/registry/registry.hpp"
#include "libcore/values/cause.hpp"
#include "libcore/wire/moved_stream.hpp"
#include "libcore/worker/output_buffers.hpp"

namespace bulkhead::internal {
namespace {

void follow(const moved_stream& moved, const unique_fd& successor) {
  const auto number = static_cast<int>(moved.number);
  if (!successor || file_identity::of(number) != moved.before) return;
  output_buffers::flush_all();
  ::dup2(successor.get(), number);
}

/// Encodes all the arguments of a nested run, which together must fit the message size limit.
result<std::vector<std::string>> gather(detail::item_source& source, std::size_t bytes,
                                        const detail::message_limits& limits) {
  std::vector<std::string> items;
  while (auto item = source.next(limits)) {
    if (!*item) {
      item->error().index = items.size();
      return std::move(item->error());
    }
    bytes += weight_in_nested_run(items.emplace_back((*item)->bytes()));
  }
  if (bytes > limits.bytes) detail::throw_too_large(limits);
  return items;
}

/// A nested task may be waiting for this actor, whose thread reads no probes now. While the result
/// lives, the router passes probes on for the actor.
std::shared_ptr<void> note_nested_wait(worker_messaging& messaging) {
  const auto through = messaging.opened_endpoint();
  if (!through || serving_scope::of_this_thread().worker != &messaging) return nullptr;
  through->header().nested_wait =
      through->with_waits([](wait_graph& waits) { return waits.id_for_nested_wait(); });
  return {nullptr, [through](void* /*none*/) { through->header().nested_wait = 0; }};
}

class raised_flag {
 public:
  explicit raised_flag(bool& flag) : flag_{flag} { flag_ = true; }
  raised_flag(const raised_flag&) = delete;
  raised_flag& operator=(const raised_flag&) = delete;
  ~raised_flag() { flag_ = false; }

 private:
  bool& flag_;
};

}  // namespace

actor_loop& worker_port::loop() {
  if (!loop_) {
    loop_ = std::make_unique<actor_loop>(actor_loop::setting{
        end_, opened_, messaging_, *this, guard_, own_process_, is_sampled_ && opened_.actor});
  }
  return *loop_;
}

void worker_port::prepare(const resolved_target& found, bool is_sampled) {
  found_ = &found;
  is_sampled_ = is_sampled;
  messaging_.set_entry(*found.entry);
  if (opened_.actor) loop();
}

void worker_port::set_object(void* self) {
  is_constructed_ = true;
  if (opened_.actor) loop().set_object(*found_, self);
}

void worker_port::wind_up() {
  const auto& state = messaging_.state();
  if (state && std::uncaught_exceptions() > 0) state->abandon();
  if (loop_) loop_->wind_up();
}

void worker_port::commit_state() {
  if (auto problem = messaging_.commit_state()) {
    throw std::runtime_error{"its state was not committed: " + problem->message};
  }
}

std::shared_ptr<detail::deferred_call> worker_port::defer() {
  deferred_ = std::make_shared<deferred_request>(loop(), serving_scope::of_this_thread().method);
  return deferred_;
}

bool worker_port::await_deferred() {
  const auto call = std::exchange(deferred_, nullptr);
  return !call || loop_->serve_until_answered(*call);
}

frame* worker_port::next_frame() {
  if (set_aside_.empty()) return end_.receive(end_.header().closing);
  current_ = std::move(set_aside_.front());
  set_aside_.pop_front();
  return &current_;
}

frame* worker_port::begin_request() {
  if (opened_.actor && is_constructed_ && set_aside_.empty() && !loop_->serve_until_request()) {
    stop_requested();
    return nullptr;
  }
  frame* next = next_frame();
  for (; next != nullptr && next->kind != frame_kind::request; next = next_frame()) {
    if (next->kind == frame_kind::moved_stream) {
      follow(from_plain_body<moved_stream>(next->body), end_.receive_file());
      continue;
    }
    if (next->kind != frame_kind::header) throw protocol_error{"a frame is out of place"};
    header_ = detail::decode<call_header>(next->body, own_limits);
    batch_has_failed_ = false;
    end_.set_spinning(header_.spins);
  }
  const bool is_timed =
      header_.has_time_limit() || (opened_.actor && opened_.actor->method_timeout);
  if (std::exchange(is_timed_, is_timed) != is_timed) end_.header().timed = is_timed ? 1 : 0;
  if (next == nullptr || !end_.header().turns.begin()) {
    stop_requested();
    return nullptr;
  }
  call_ = next->call;
  if (!opened_.single || header_.timeout) began_ = clock::now();
  guard_.forget_allocation_errors();
  auto& scope = serving_scope::of_this_thread();
  scope.call = this;
  if (found_ != nullptr) {
    scope.method =
        is_constructed_ ? std::string_view{found_->methods.at(method())->name} : "the constructor";
  }
  return next;
}

time_point worker_port::deadline() const {
  return std::min(header_.deadline, later(began_, header_.timeout.value_or(duration::max())));
}

bool worker_port::stop_requested() const {
  const bool stopped = end_.header().turns.read().stopped;
  if (stopped) end_.header().saw_stop = 1;
  return stopped;
}

void worker_port::send_answer(frame_kind kind, std::string_view body) {
  guard_.exit_on_allocation_error();
  std::optional<call_cost> cost;
  if (!opened_.single) {
    if (opened_.target.kind == detail::entry_kind::task) messaging_.end_task();
    if (own_process_) output_buffers::flush_stdout();
    const auto wall = clock::now() - began_;
    if (guard_.active() && wall >= request_meter::quick) guard_.exit_if_over_cap();
    if (header_.wants_cost) cost = meter_.account_for(wall);
    commit_state();
  }
  if (cost) {
    end_.send({{frame_kind::cost, call_, plain_body(*cost)}, {kind, call_, body}});
  } else {
    end_.send({{kind, call_, body}}, !opened_.single);
  }
}

void worker_port::finish_turn() {
  end_.header().turns.finish();
  serving_scope::of_this_thread().call = nullptr;
}

void worker_port::reply(std::string_view value) {
  send_answer(frame_kind::reply, value);
  finish_turn();
}

void worker_port::fail(failure error) {
  batch_has_failed_ = header_.batch != 0;
  send_answer(frame_kind::error, detail::encode(as_task_error(std::move(error)), limits()));
  finish_turn();
}

bool worker_port::row(std::string_view value) {
  if (messaging_.commit_state()) return false;
  end_.send(frame_kind::row, call_, value);
  return !stop_requested();
}

void worker_port::report(progress event) {
  if (!header_.wants_progress) return;
  end_.send(frame_kind::event, call_, detail::encode(side_event{std::move(event)}, limits()));
}

void worker_port::report(diagnostic event) {
  if (!header_.wants_diagnostics) return;
  end_.send(frame_kind::event, call_, detail::encode(side_event{std::move(event)}, limits()));
}

result<void> worker_port::map(const std::shared_ptr<detail::entry>& task,
                              const run_options& options, detail::item_source& source,
                              detail::item_sink& sink) {
  if (auto mistake = check_entry(*task, options.isolation == isolation::in_process))
    return *mistake;
  std::string opened;
  result<std::vector<std::string>> items;
  try {
    opened = detail::encode(opening{.target = target_of(*task), .options = without_sinks(options)},
                            limits());
    items = gather(source, opened.size(), limits());
    if (!items) return items.error();
  } catch (const detail::codec_error& error) {
    return detail::unsendable_argument(error);
  }
  if (auto problem = messaging_.commit_state()) return std::move(*problem);
  const std::scoped_lock one_at_a_time{nesting_};
  if (awaits_nested_) {
    return invalid_request(
        "a nested run cannot start from a sink or the retry.when of another, which has to end "
        "first; note what to run there, and run it when the other has returned");
  }
  if (options.stop.stop_requested()) return cancelled();
  end_.send({{frame_kind::open, no_call, opened}}, false);
  for (call_id call = 0; call < items->size(); ++call) {
    end_.send({{frame_kind::request, call, std::exchange((*items)[call], {})}}, false);
  }
  end_.send(frame_kind::no_more, no_call);
  if (auto error = await_nested(options, *items)) return std::move(*error);
  if (options.stop.stop_requested()) return cancelled();
  for (std::size_t index = 0; index < items->size(); ++index) {
    outcome<std::string> item{std::move((*items)[index])};
    if (auto unreadable = sink.take(index, item, limits())) {
      unreadable->index = index;
      return std::move(*unreadable);
    }
  }
  return {};
}

std::optional<failure> worker_port::await_nested(const run_options& options,
                                                 std::vector<std::string>& items) {
  const auto cancel = [this] { end_.send(frame_kind::cancel, no_call); };
  const std::stop_callback on_stop{options.stop, cancel};
  const raised_flag awaiting{awaits_nested_};
  const auto waiting = note_nested_wait(messaging_);
  std::exception_ptr thrown;
  while (frame* next = end_.receive(end_.header().abandoned)) {
    if (next->kind == frame_kind::ended) {
      if (thrown) std::rethrow_exception(thrown);
      stop_requested();
      return detail::decode<std::optional<failure>>(next->body, own_limits);
    }
    if (next->kind == frame_kind::reply) {
      items.at(next->call) = std::move(next->body);
    } else if (next->kind != frame_kind::event) {
      set_aside_.push_back(std::move(*next));
    } else if (!thrown) {
      try {
        const auto given = dispatch(detail::decode<side_event>(next->body, own_limits), options);
        if (given) end_.send(frame_kind::retry_answer, no_call, detail::encode(*given, own_limits));
      } catch (...) {
        thrown = std::current_exception();
        cancel();
      }
    }
  }
  return runtime_gone();
}

}  // namespace bulkhead::internal
