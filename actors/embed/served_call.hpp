#pragma once

#include "actors/mailbox/pending_call.hpp"
#include "actors/pool/call.hpp"

namespace bulkhead::internal {

/// Runs a pending call on a lease.
class served_call final : detail::item_source, detail::item_sink {
 public:
  served_call(lease_state& lease, pending_call& pending)
      : argument_{pending.argument()},
        options_{options_for(pending)},
        rows_{pending.header.wants_rows ? rows_for(pending) : nullptr},
        call_{lease, {*pending.method, options_, *this, *this, rows_, false}} {}

  lease_call& call() { return call_; }

  result<std::string> take_reply() {
    auto ended = call_.take_result();
    if (ended) return std::move(reply_);
    ended.error().index.reset();
    return std::move(ended.error());
  }

 private:
  static call_options options_for(pending_call& pending) {
    const auto& header = pending.header;
    call_options options{header.deadline, header.timeout, pending.stop.get_token()};
    options.trace = header.trace;
    const auto add = [&](const auto& event) { pending.add(event); };
    if (header.wants_progress) options.on_progress = add;
    if (header.wants_diagnostics) options.on_diagnostic = add;
    return options;
  }

  static detail::row_sink rows_for(pending_call& pending) {
    return [&](std::string& row, const detail::message_limits&) {
      pending.add(std::move(row));
      return std::nullopt;
    };
  }

  std::optional<result<detail::payload>> next(const detail::message_limits& limits) override {
    return argument_(limits);
  }
  bool exhausted() override { return true; }

  std::optional<failure> take(std::size_t /*index*/, outcome<std::string>& item,
                              const detail::message_limits& /*limits*/) override {
    if (!item) return std::move(item.error());
    reply_ = std::move(*item);
    return std::nullopt;
  }

  const pending_call::encoder& argument_;
  call_options options_;
  detail::row_sink rows_;
  std::string reply_;
  lease_call call_;
};

}  // namespace bulkhead::internal
