#include "actors/run/nested_run.hpp"

#include "actors/run/client.hpp"
#include "actors/worker/worker_actor.hpp"

namespace bulkhead::internal {
namespace {

constexpr std::size_t most_queued_events = 64;

template <class T>
std::optional<T> tighter(const std::optional<T>& own, const std::optional<T>& inherited) {
  if (own && inherited) return std::min(own, inherited);
  return own ? own : inherited;
}

std::optional<failure> check_nesting(const opening& request, const std::vector<std::string>& items,
                                     const worker_spec& parent) {
  if (request.target.kind == detail::entry_kind::behaviour ||
      request.options.isolation > isolation::in_process) {
    throw protocol_error{"its nested request is malformed"};
  }
  if (request.options.isolation == isolation::in_process && !parent.in_process()) {
    return invalid_request(
        "a worker process cannot run nested work in_process, which would put it outside every "
        "limit; use fresh or warm isolation");
  }
  if (!parent.options().confine) return std::nullopt;
  if (request.options.confine && request.options.confine != parent.options().confine) {
    return invalid_request("nested work keeps its parent's confinement; leave .confine unset");
  }
  const auto& kind = worker_kind::of(request.target.kind, request.options.isolation);
  const auto wants_terminal = [&](const std::string& item) {
    return detail::shares_terminal(kind.streams_for(item));
  };
  if (std::ranges::any_of(items, wants_terminal)) {
    return invalid_request("a confined worker cannot give a command the host's own streams");
  }
  return std::nullopt;
}

/// A nested run can only tighten what applies to the worker that asks for it.
run_options inherit(run_options own, const worker_handle& parent, const call_header& outer) {
  const auto& inherited = parent.spec().options();
  if (!own.memory && !own.memory_up_to) own.memory_up_to = inherited.memory_up_to;
  const auto most = inherited.memory_up_to ? inherited.memory_up_to : inherited.memory;
  if (own.memory_up_to) own.memory_up_to = tighter(own.memory_up_to, most);
  own.memory = own.memory
                   ? tighter(own.memory, most)
                   : tighter(inherited.memory, inherited.memory ? own.memory_up_to : std::nullopt);
  own.max_processes = tighter(own.max_processes, inherited.max_processes);
  own.cpu_time = tighter(own.cpu_time, inherited.cpu_time);
  own.deadline = std::min(own.deadline, outer.deadline);  // The parent's timeout ends it anyway.
  own.max_output = std::min(own.max_output, parent.core().limits().bytes);
  own.on.clear();
  if (own.trace.is_null()) own.trace = outer.trace.is_null() ? inherited.trace : outer.trace;
  if (inherited.confine) own.confine = inherited.confine;
  if (outer.wants_progress) own.on_progress = idle_sink;
  if (outer.wants_diagnostics) own.on_diagnostic = idle_sink;
  return own;
}

class nested_run final : public nested_work, detail::item_source, detail::item_sink {
 public:
  nested_run(std::shared_ptr<worker_handle> parent, host_end& to_parent, call_header outer,
             opening opened)
      : parent_{std::move(parent)},
        to_parent_{to_parent},
        outer_{std::move(outer)},
        opened_{std::move(opened)} {}

  void accept(frame& received) override;
  bool step(bool is_wanted, std::deque<session_event>& for_caller) override;
  bool can_go_on() const override { return is_held_back_ && !is_parent_behind(); }

 private:
  bool is_parent_behind() const { return to_parent_.backlog() > most_queued_events; }
  void start();
  void cancel();
  void send_results();

  std::optional<result<detail::payload>> next(const detail::message_limits& limits) override;
  bool exhausted() override { return taken_ == items_.size(); }
  std::optional<std::size_t> size() override { return items_.size(); }
  bool fail_fast() const override { return true; }
  std::optional<failure> take(std::size_t index, outcome<std::string>& item,
                              const detail::message_limits& limits) override;

  const std::shared_ptr<worker_handle> parent_;
  host_end& to_parent_;
  const call_header outer_;
  opening opened_;
  /// Each argument is replaced by its result.
  std::vector<std::string> items_;
  std::size_t taken_ = 0;
  std::size_t request_bytes_ = 0;
  std::size_t reply_bytes_ = 0;
  bool is_held_back_ = false;
  std::vector<side_event> for_caller_;
  /// Neither is set while the requests are still arriving.
  std::optional<failure> refusal_;
  std::unique_ptr<run_client> client_;
};

void nested_run::accept(frame& received) {
  const auto& limits = parent_->core().limits();
  if (received.kind == frame_kind::cancel) return cancel();
  if (received.kind == frame_kind::retry_answer) {
    if (client_) client_->answer(detail::decode<retry_answer>(received.body, limits));
    return;
  }
  if (client_ || refusal_) throw protocol_error{"it added to a nested run that had begun"};
  if (received.kind == frame_kind::no_more) return start();
  request_bytes_ += weight_in_nested_run(received.body);
  if (received.call != items_.size() || request_bytes_ > limits.bytes) {
    throw protocol_error{"its nested request is malformed"};
  }
  items_.push_back(std::move(received.body));
}

void nested_run::start() {
  parent_->wake();
  refusal_ = check_nesting(opened_, items_, parent_->spec());
  if (refusal_) return;
  // In the order of `side_event`.
  const std::array parent_has_sink{opened_.options.on_progress != nullptr,
                                   opened_.options.on_diagnostic != nullptr, true, true, true};
  const auto route = [this, parent_has_sink](side_event event) {
    if (parent_has_sink.at(event.index())) {
      to_parent_.give(frame_kind::event, no_call, detail::encode(event, own_limits));
    } else {
      for_caller_.push_back(std::move(event));
    }
    return std::nullopt;
  };
  client_ = std::make_unique<run_client>(
      parent_->shared_core(),
      run_request{.wanted = std::move(opened_.target),
                  .options = inherit(std::move(opened_.options), *parent_, outer_),
                  .owner = parent_->actor,
                  .parent = parent_->id},
      static_cast<detail::item_source&>(*this), static_cast<detail::item_sink&>(*this), route,
      parent_->as_waker());
}

void nested_run::cancel() {
  if (client_) return client_->abandon(cancelled());
  if (!refusal_) refusal_ = cancelled();
}

bool nested_run::step(bool is_wanted, std::deque<session_event>& for_caller) {
  if (!is_wanted) cancel();
  is_held_back_ = is_wanted && is_parent_behind();
  if (is_held_back_) return false;
  const bool is_over = client_ ? client_->step() : refusal_.has_value();
  for (auto& event : std::exchange(for_caller_, {})) for_caller.emplace_back(std::move(event));
  if (is_over) send_results();
  return is_over;
}

void nested_run::send_results() {
  // If the shared deadline has ended the run, that is the parent's verdict too. So the parent must
  // be stopped before it gets the chance to answer.
  parent_->check_time();
  auto error = std::move(refusal_);
  if (client_) {
    if (auto ended = client_->take_result(); !ended) error = std::move(ended.error());
  }
  for (call_id call = 0; !error && call < items_.size(); ++call) {
    to_parent_.give(frame_kind::reply, call, std::move(items_[call]));
  }
  to_parent_.give(frame_kind::ended, no_call, detail::encode(error, own_limits));
}

std::optional<result<detail::payload>> nested_run::next(const detail::message_limits& /*limits*/) {
  if (exhausted()) return std::nullopt;
  return detail::payload{std::move(items_[taken_++])};
}

std::optional<failure> nested_run::take(std::size_t index, outcome<std::string>& item,
                                        const detail::message_limits& limits) {
  if (!item) return std::move(item.error());
  reply_bytes_ += item->size();
  if (reply_bytes_ > limits.bytes) {
    return failure{failure_kind::runtime_error,
                   "the results of a nested run are together past the message size limit of " +
                       format_size(limits.bytes) + "; raise max_message_bytes or split the run"};
  }
  items_[index] = std::move(*item);
  return std::nullopt;
}

}  // namespace

std::unique_ptr<nested_work> start_nested_run(const std::shared_ptr<worker_handle>& parent,
                                              host_end& to_parent, const call_header& outer,
                                              opening opened) {
  return std::make_unique<nested_run>(parent, to_parent, outer, std::move(opened));
}

}  // namespace bulkhead::internal
