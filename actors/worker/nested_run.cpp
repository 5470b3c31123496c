#include "actors/worker/nested_run.hpp"

#include "actors/run/client.hpp"

namespace bulkhead::internal {
namespace {

template <class T>
std::optional<T> tighter(const std::optional<T>& own, const std::optional<T>& inherited) {
  if (own && inherited) return std::min(own, inherited);
  return own ? own : inherited;
}

std::optional<failure> check_nesting(const nested_request& request, const worker_spec& parent) {
  if (request.target.kind == detail::entry_kind::behaviour ||
      request.terms.isolation > isolation::in_process) {
    throw protocol_error{"its nested request is malformed"};
  }
  if (request.terms.isolation == isolation::in_process && !parent.in_process) {
    return invalid_request(
        "a worker process cannot run nested work in_process, which would put it outside every "
        "limit; use fresh or warm isolation");
  }
  if (!parent.opened.confine) return std::nullopt;
  if (request.terms.confine && request.terms.confine != parent.opened.confine) {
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

run_terms inherit(run_terms terms, const worker_handle& parent, const call_terms& outer) {
  const auto& spec = parent.spec();
  terms.limits = {tighter(terms.limits.memory, spec.limits.memory),
                  tighter(terms.limits.processes, spec.limits.processes),
                  tighter(terms.limits.cpu_time, spec.limits.cpu_time)};
  terms.deadline =
      std::min(terms.deadline, outer.deadline);  // The parent's timeout ends it anyway.
  terms.max_output = std::min(terms.max_output, parent.host().limits().bytes);
  if (terms.trace.is_null()) terms.trace = spec.opened.trace;
  if (spec.opened.confine) terms.confine = spec.opened.confine;
  terms.wants_progress = terms.wants_progress || outer.wants_progress;
  terms.wants_diagnostics = terms.wants_diagnostics || outer.wants_diagnostics;
  return terms;
}

}  // namespace

nested_run::nested_run(const std::shared_ptr<worker_handle>& parent, const call_terms& outer,
                       nested_request request)
    : refusal_{check_nesting(request, parent->spec())} {
  if (refusal_) return;
  items_ = std::move(request.items);
  const std::array to_worker{request.terms.wants_progress, request.terms.wants_diagnostics, true};
  const auto route = [this, to_worker](side_event event) {
    (to_worker.at(event.index()) ? for_worker : for_caller).push_back(std::move(event));
  };
  client_ = std::make_unique<run_client>(
      parent->shared_host(),
      run_request{.wanted = std::move(request.target),
                  .terms = inherit(std::move(request.terms), *parent, outer),
                  .owner = parent->actor,
                  .parent = &parent->spec()},
      static_cast<detail::item_source&>(*this), static_cast<detail::item_sink&>(*this), route,
      parent->as_waker());
}

nested_run::~nested_run() = default;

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

}  // namespace bulkhead::internal
