#pragma once

#include "actors/mailbox/pending_call.hpp"
#include "actors/pool/call.hpp"

namespace bulkhead::internal {

/// Runs a pending call on a lease.
class served_call final : detail::item_source {
 public:
  served_call(lease_state& lease, pending_call& pending)
      : argument_{pending.argument()},
        options_{options_for(pending)},
        rows_{pending.header.wants_rows ? rows_for(pending) : nullptr},
        call_{lease, {*pending.method, options_, *this, reply_, rows_, false}} {}

  lease_call& call() { return call_; }

  result<std::string> take_reply() { return reply_.finish(call_.take_result()); }

 private:
  static call_options options_for(pending_call& pending) {
    const auto& header = pending.header;
    call_options options{header.deadline, header.timeout, pending.stop.get_token()};
    options.trace = header.trace;
    const auto add = [&](const auto& event) {
      pending.add(frame_kind::event, detail::encode(side_event{event}, own_limits));
    };
    if (header.wants_progress) options.on_progress = add;
    if (header.wants_diagnostics) options.on_diagnostic = add;
    return options;
  }

  static detail::row_sink rows_for(pending_call& pending) {
    return [&](std::string& row, const detail::message_limits&) {
      pending.add(frame_kind::row, std::move(row));
      return std::nullopt;
    };
  }

  std::optional<result<detail::payload>> next(const detail::message_limits& limits) override {
    return argument_(limits);
  }
  bool exhausted() override { return true; }

  const pending_call::encoder& argument_;
  call_options options_;
  detail::row_sink rows_;
  detail::one_sink<std::string> reply_;
  lease_call call_;
};

}  // namespace bulkhead::internal
