#include "libcore/worker/worker_port.hpp"

#include "libcore/decisions/verdict.hpp"
#include "libcore/registry/registry.hpp"
#include "libcore/values/cause.hpp"
#include "libcore/wire/moved_stream.hpp"
#include "libcore/worker/output_buffers.hpp"

namespace bulkhead::internal {
namespace {

/// Only the spawner's evidence gives other verdicts, so a failure that a task passes on, from a
/// nested run for example, becomes its own error with the original as the cause.
failure as_task_error(failure error) {
  if (error.kind == failure_kind::task_error) return error;
  return task_error(to_string(error), detail_for_cause(error));
}

void follow(const moved_stream& moved, const unique_fd& successor) {
  const auto number = static_cast<int>(moved.number);
  if (!successor || file_identity::of(number) != moved.before) return;
  output_buffers::flush_all();
  ::dup2(successor.get(), number);
}

result<nested_request> gather(const detail::entry& task, const run_options& options,
                              detail::item_source& source, const detail::message_limits& limits) {
  if (auto mistake = check_entry(task, options.isolation == isolation::in_process)) return *mistake;
  nested_request request{target_of(task), without_sinks(options)};
  while (auto item = source.next(limits)) {
    if (!*item) {
      item->error().index = request.items.size();
      return std::move(item->error());
    }
    request.items.emplace_back((*item)->bytes());
  }
  return request;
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

frame* worker_port::next_frame() {
  if (set_aside_.empty()) return end_.receive(end_.header().closing);
  current_ = std::move(set_aside_.front());
  set_aside_.pop_front();
  return &current_;
}

frame* worker_port::begin_request() {
  frame* next = next_frame();
  for (; next != nullptr; next = next_frame()) {
    if (next->kind == frame_kind::trace) {
      call_trace_ = detail::decode<nlohmann::json>(next->body, own_limits);
      continue;
    }
    if (next->kind == frame_kind::moved_stream) {
      follow(from_plain_body<moved_stream>(next->body), end_.receive_file());
      continue;
    }
    if (next->kind != frame_kind::terms) break;
    terms_ = from_plain_body<call_terms>(next->body);
    batch_has_failed_ = false;
    end_.set_spinning(terms_.spins);
    const bool timed = terms_.deadline != never || terms_.timeout != duration::max();
    end_.header().timed.store(timed ? 1 : 0, std::memory_order_relaxed);
  }
  if (next == nullptr || !end_.header().turns.begin()) {
    stop_requested();
    return nullptr;
  }
  if (!opened_.single || terms_.timeout != duration::max()) began_ = clock::now();
  guard_.forget_allocation_errors();
  return next;
}

time_point worker_port::deadline() const {
  return std::min(terms_.deadline, later(began_, terms_.timeout));
}

bool worker_port::stop_requested() const {
  const bool stopped = end_.header().turns.read().stopped;
  if (stopped) end_.header().saw_stop = 1;
  return stopped;
}

void worker_port::conclude(frame_kind kind, std::string_view body) {
  guard_.exit_on_allocation_error();
  std::optional<request_cost> cost;
  if (!opened_.single) {
    if (own_process_) output_buffers::flush_stdout();
    const auto wall = clock::now() - began_;
    if (guard_.active() && wall >= request_meter::quick) guard_.exit_if_over_cap();
    if (terms_.wants_usage) cost = meter_.account_for(wall);
  }
  if (cost) {
    end_.send({{frame_kind::usage, plain_body(*cost)}, {kind, body}});
  } else {
    end_.send(kind, body, !opened_.single);
  }
  end_.header().turns.finish();
}

void worker_port::fail(failure error) {
  batch_has_failed_ = terms_.batch != 0;
  conclude(frame_kind::error, detail::encode(as_task_error(std::move(error)), limits()));
}

bool worker_port::row(std::string_view value) {
  end_.send(frame_kind::row, value);
  return !stop_requested();
}

void worker_port::report(progress event) {
  if (!terms_.wants_progress) return;
  end_.send(frame_kind::event, detail::encode(side_event{std::move(event)}, limits()));
}

void worker_port::report(diagnostic event) {
  if (!terms_.wants_diagnostics) return;
  end_.send(frame_kind::event, detail::encode(side_event{std::move(event)}, limits()));
}

result<void> worker_port::map(const std::shared_ptr<detail::entry>& task,
                              const run_options& options, detail::item_source& source,
                              detail::item_sink& sink) {
  std::string body;
  try {
    auto request = gather(*task, options, source, limits());
    if (!request) return request.error();
    if (request->options.trace.is_null()) request->options.trace = call_trace_;
    body = detail::encode(*request, limits());
  } catch (const detail::codec_error& error) {
    return detail::unsendable_argument(error);
  }
  const std::scoped_lock one_at_a_time{nesting_};
  if (awaits_nested_) {
    return invalid_request(
        "a nested run cannot start from a sink or the retry.when of another, which has to end "
        "first; note what to run there, and run it when the other has returned");
  }
  if (options.stop.stop_requested()) return cancelled();
  end_.send(frame_kind::nested_request, std::exchange(body, {}));
  auto reply = await_nested(options);
  if (reply.error) return std::move(*reply.error);
  if (options.stop.stop_requested()) return cancelled();
  for (std::size_t index = 0; index < reply.values.size(); ++index) {
    outcome<std::string> item{std::move(reply.values[index])};
    if (auto unreadable = sink.take(index, item, limits())) {
      unreadable->index = index;
      return std::move(*unreadable);
    }
  }
  return {};
}

nested_reply worker_port::await_nested(const run_options& options) {
  const auto cancel = [this] { end_.send(frame_kind::nested_cancel, {}); };
  const std::stop_callback on_stop{options.stop, cancel};
  const raised_flag awaiting{awaits_nested_};
  std::exception_ptr thrown;
  while (frame* next = end_.receive(end_.header().abandoned)) {
    if (next->kind == frame_kind::nested_reply) {
      if (thrown) std::rethrow_exception(thrown);
      stop_requested();
      return detail::decode<nested_reply>(next->body, own_limits);
    }
    if (next->kind != frame_kind::event) {
      set_aside_.push_back(std::move(*next));
    } else if (!thrown) {
      try {
        const auto answer = dispatch(detail::decode<side_event>(next->body, own_limits), options);
        if (answer) end_.send(frame_kind::retry_answer, detail::encode(*answer, own_limits));
      } catch (...) {
        thrown = std::current_exception();
        cancel();
      }
    }
  }
  return {runtime_gone()};
}

}  // namespace bulkhead::internal
