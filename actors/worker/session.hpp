#pragma once

#include <deque>
#include <memory>
#include <optional>
#include <string>

#include "actors/worker/followed_streams.hpp"
#include "actors/worker/host_end.hpp"
#include "actors/worker/nested_work.hpp"
#include "actors/worker/output_capture.hpp"

namespace bulkhead::internal {

/// The calls to one worker on this machine: requests go in, and events come out in order. It never
/// blocks except in `wait`, and is used by one thread or actor at a time.
class worker_session {
 public:
  /// Prepares the worker; `launch` starts it. Throws if descriptors or memory run out.
  worker_session(const std::shared_ptr<runtime_core>& core, std::shared_ptr<const worker_spec> spec,
                 streams plan = streams::capture, std::shared_ptr<worker_channel> spare = nullptr);
  worker_session(const worker_session&) = delete;
  worker_session& operator=(const worker_session&) = delete;
  /// A worker that was not retired is killed.
  ~worker_session();

  void launch(slot held, const any_actor& owner);
  const std::shared_ptr<worker_handle>& handle() const { return handle_; }

  /// For the requests that follow. Throws `codec_error` if the trace cannot be sent.
  void set_header(const call_header& header);
  /// For the requests that follow: has the worker write to the host's present stdout and stderr.
  void follow_streams();
  /// `argument` must stay valid until it is answered or the worker has ended.
  void request(std::string_view argument);
  /// Nobody will ask for events again, so the worker must not wait for room in its channel.
  void abandon();
  const open_calls& calls() const { return calls_; }
  bool is_over() const { return over_; }

  /// Once the session is over: its channel, if the next worker of the same spec can use it.
  std::shared_ptr<worker_channel> recycle_channel();

  /// Sends what is queued and returns the next event. After an empty one, call `arm_wakeup` or
  /// `wait`.
  session_event next();
  /// There is more, but `next` will not be called for now. Until it is, the time that the worker
  /// spends waiting for the host does not count towards its timeout.
  void hold_back();
  /// Arranges for the waker to be called when there is more. False if there is more already.
  bool arm_wakeup();
  /// Blocks until there may be more. For a session without a waker.
  void wait();
  /// The same for a few microseconds at most, and for any session. True if there may be more.
  bool spin();

 private:
  bool may_listen() const;
  bool has_more();
  bool needs_a_step();
  session_event read_frames();
  session_event accept(frame& received);
  session_event accept_as_caller(frame& received);
  session_event accept_reply();
  void read_output(bool to_the_end);
  void conclude(const worker_ending& ending);
  void distrust(const std::exception& violation);

  standard_files files_;
  std::shared_ptr<worker_handle> handle_;
  const worker_kind& kind_ = handle_->spec().kind();
  streams plan_;
  host_end end_;
  std::optional<output_capture> capture_;
  std::optional<followed_streams> followed_;
  std::unique_ptr<nested_work> nested_;
  spinner spinner_;

  open_calls calls_;
  call_cost next_cost_{};
  outcome<std::string> reply_;
  /// A reply that counts only if the worker turns out to end well.
  std::optional<result<std::string>> withheld_;
  std::optional<failure> violation_;
  std::deque<session_event> ready_;
  bool held_back_ = false;
  bool concluded_ = false;
  bool over_ = false;
};

}  // namespace bulkhead::internal
