#include "actors/run/nested_run.hpp"

#include "actors/run/client.hpp"
#include "actors/worker/session.hpp"

namespace bulkhead::internal {
namespace {

template <class T>
std::optional<T> tighter(const std::optional<T>& own, const std::optional<T>& inherited) {
  if (own && inherited) return std::min(own, inherited);
  return own ? own : inherited;
}

std::optional<failure> check_nesting(const nested_request& request, const worker_spec& parent) {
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
  const auto wants_terminal = [](const std::string& item) {
    return detail::shares_terminal(streams_of(item));
  };
  if (request.target.kind == detail::entry_kind::command &&
      std::ranges::any_of(request.items, wants_terminal)) {
    return invalid_request("a confined worker cannot give a command the host's own streams");
  }
  return std::nullopt;
}

/// A nested run can only tighten what applies to the worker that asks for it.
run_options inherit(run_options own, const worker_handle& parent, const call_terms& outer) {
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
  if (own.trace.is_null()) own.trace = inherited.trace;
  if (inherited.confine) own.confine = inherited.confine;
  if (outer.wants_progress) own.on_progress = idle_sink;
  if (outer.wants_diagnostics) own.on_diagnostic = idle_sink;
  return own;
}

class nested_run final : public nested_work, detail::item_source, detail::item_sink {
 public:
  nested_run(const std::shared_ptr<worker_handle>& parent, const call_terms& outer,
             nested_request request);

  bool step() override;
  void cancel() override;
  void answer(const retry_answer& given) override {
    if (client_) client_->answer(given);
  }
  nested_reply take_reply() override;

 private:
  std::optional<result<detail::payload>> next(const detail::message_limits& limits) override;
  bool exhausted() override { return taken_ == items_.size(); }
  std::optional<std::size_t> size() override { return items_.size(); }
  bool fail_fast() const override { return true; }
  std::optional<failure> take(std::size_t index, outcome<std::string>& item,
                              const detail::message_limits& limits) override;

  /// Each argument makes way for its result.
  std::vector<std::string> items_;
  std::size_t taken_ = 0;
  std::size_t reply_bytes_ = 0;
  std::optional<failure> refusal_;
  std::unique_ptr<run_client> client_;
};

nested_run::nested_run(const std::shared_ptr<worker_handle>& parent, const call_terms& outer,
                       nested_request request)
    : refusal_{check_nesting(request, parent->spec())} {
  if (refusal_) return;
  items_ = std::move(request.items);
  const std::array to_worker{request.options.on_progress != nullptr,
                             request.options.on_diagnostic != nullptr, true, true, true};
  const auto route = [this, to_worker](side_event event) {
    (to_worker.at(event.index()) ? for_worker : for_caller).push_back(std::move(event));
    return std::nullopt;
  };
  client_ = std::make_unique<run_client>(
      parent->shared_core(),
      run_request{.wanted = std::move(request.target),
                  .options = inherit(std::move(request.options), *parent, outer),
                  .owner = parent->actor,
                  .parent = &parent->spec()},
      static_cast<detail::item_source&>(*this), static_cast<detail::item_sink&>(*this), route,
      parent->as_waker());
}

bool nested_run::step() { return !client_ || client_->step(); }

void nested_run::cancel() {
  if (client_) client_->abandon(cancelled());
}

nested_reply nested_run::take_reply() {
  if (refusal_) return {std::move(refusal_)};
  if (auto ended = client_->take_result(); !ended) return {std::move(ended.error())};
  return {std::nullopt, std::move(items_)};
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
                                              const call_terms& outer, nested_request request) {
  return std::make_unique<nested_run>(parent, outer, std::move(request));
}

}  // namespace bulkhead::internal
