#pragma once

#include <optional>
#include <stop_token>
#include <vector>

#include "actors/pool/lease_state.hpp"

namespace bulkhead::internal {

/// One call, bulk call or stream on a lease, from the checks before it to the totals after it.
class lease_call {
 public:
  lease_call(lease_state& lease, const detail::call_request& request);
  lease_call(const lease_call&) = delete;
  lease_call& operator=(const lease_call&) = delete;

  /// Does a bounded amount of work. True once the call is over; otherwise the connection says when
  /// to go on. Passes on what the sinks throw.
  bool step(int most_events = 1024);
  /// Ends the worker. From now on `step` touches neither the arguments nor the sinks.
  void abort(failure reason);
  result<void> take_result();
  /// The worker ended before the call began, and not through the call's doing.
  bool missed_its_worker() const { return missed_its_worker_; }

 private:
  struct canceller {
    void operator()() const { control->stop(cancelled(), true); }
    worker_control* control;
  };

  std::optional<failure> reason_not_to_send() const;
  void go_on();
  void send_more();
  /// False if the call cannot be sent.
  bool begin_call();
  bool disarm();
  bool handle(session_event& next);
  void on_row(std::string& message);
  void on_reply(outcome<std::string>& reply);
  void on_end(end_event& last);
  void fail(failure reason, std::size_t index);
  void finish();

  lease_state& lease_;
  worker_connection& connection_;
  worker_control& control_ = lease_.worker().control();
  const detail::call_request request_;
  const detail::message_limits& limits_;
  time_point began_{};

  /// The arguments that the connection has borrowed: one, or the rest of a batch too.
  detail::payload first_;
  std::vector<detail::payload> others_;
  std::size_t sent_ = 0;
  std::size_t answered_ = 0;
  std::optional<std::stop_callback<canceller>> on_stop_;
  std::optional<failure> failure_;
  bool is_timed_ = false;
  bool aborted_ = false;
  bool finished_ = false;
  bool missed_its_worker_ = false;
  /// The worker may have begun a request of this call.
  bool may_have_begun_ = true;

  std::uint64_t dispatches_ = 0;
  std::uint64_t rows_ = 0;
  std::uint64_t row_bytes_ = 0;
  std::uint64_t waits_before_ = 0;
};

}  // namespace bulkhead::internal
