#pragma once

#include "actors/worker/control.hpp"
#include "actors/worker/open_calls.hpp"

namespace bulkhead::internal {

/// The calls to one worker, on whichever machine: requests go in, and events come out in order. It
/// never blocks except in `wait`, and is used by one thread or actor at a time.
class worker_connection {
 public:
  worker_connection() = default;
  worker_connection(const worker_connection&) = delete;
  worker_connection& operator=(const worker_connection&) = delete;
  /// A worker that was not retired is killed.
  virtual ~worker_connection() = default;

  /// For the requests that follow. Throws `codec_error` if the trace cannot be sent.
  virtual void set_header(const call_header& header) = 0;
  /// For the requests that follow: has the worker write to the host's present stdout and stderr.
  virtual void follow_streams() {}
  /// `argument` must stay valid until it is answered or the worker has ended.
  virtual void request(std::string_view argument) = 0;
  /// Nobody will ask for events again, so the worker must not wait for room to send them.
  virtual void abandon() = 0;
  const open_calls& calls() const { return calls_; }
  /// `next` has returned the `end_event`.
  bool is_over() const { return is_over_; }

  /// Sends what is queued, and returns the next event. If there is none, call `arm_wakeup` or
  /// `wait`.
  virtual session_event next() = 0;
  /// Arranges for the waker to be called when there is more. False if there is more already.
  virtual bool arm_wakeup() = 0;
  /// Blocks until there may be more. For a worker without a waker.
  virtual void wait() = 0;

  // For any thread.
  virtual worker_control& control() const = 0;
  /// Tells by when the worker is sure to be gone, or `never` while that is not known. It may
  /// outlive the connection. On this machine a worker's slot stands for that, so the answer is
  /// always the past.
  virtual std::function<time_point()> end_forecast() const {
    return [] { return time_point{}; };
  }
  /// For a worker on another machine, where its true slot is: as `slot_pool::offer`, `reclaim` and
  /// `keep`.
  virtual void offer_slot(const waker& /*give_way*/) {}
  virtual bool reclaim_slot() { return true; }
  virtual void keep_slot() {}

 protected:
  open_calls calls_;
  /// What the latest `reply_event` points to.
  outcome<std::string> reply_;
  bool is_over_ = false;
};

}  // namespace bulkhead::internal
