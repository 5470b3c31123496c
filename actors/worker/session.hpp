#pragma once

#include <deque>
#include <memory>
#include <optional>
#include <string>
#include <variant>

#include "actors/worker/encoded_command.hpp"
#include "actors/worker/followed_streams.hpp"
#include "actors/worker/host_end.hpp"
#include "actors/worker/nested_work.hpp"
#include "actors/worker/output_capture.hpp"

namespace bulkhead::internal {

/// The answer to the oldest open request. It stays valid until the next call of `next`.
struct reply_event {
  outcome<std::string>* reply;
};

/// The message stays valid until the next call on the session.
struct row_event {
  std::string* message;
};

/// The last event. The worker's tree, and all its nested work, is gone.
struct end_event {
  /// What the oldest open request, if there is one, comes to.
  outcome<std::string> settlement;
  /// How many open requests the worker may have begun. More than one only if it overwrote its
  /// channel, and with it replies that were not read yet.
  std::uint64_t begun = 0;
  bool permanent_failure = false;
};

using session_event = std::variant<std::monostate, reply_event, row_event, side_event, end_event>;

/// The conversation with one worker: requests go in, and events come out in order. It never blocks
/// except in `wait`, and is used by one thread or actor at a time.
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

  void set_terms(const call_terms& terms);
  /// For the requests that follow; null stands for the worker's own. Throws `codec_error`.
  void set_trace(const nlohmann::json& trace);
  /// For the requests that follow: has the worker write to the host's present stdout and stderr.
  void follow_streams();
  /// `argument` must stay valid until it is answered or the worker has ended.
  void request(std::string_view argument, frame_kind kind = frame_kind::request);
  /// Nobody will ask for events again, so the worker must not wait to be heard.
  void abandon();
  std::uint64_t requested() const { return requested_; }
  std::uint64_t answered() const { return answered_; }
  bool is_over() const { return over_; }

  /// Once it is over: its connection, if the next worker of the same spec can use it.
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
  void request_command(std::string_view encoded);
  bool may_listen() const;
  bool has_more();
  bool needs_a_step();
  session_event read_frames();
  session_event accept(frame& received);
  session_event accept_reply();
  void begin_nested(frame& received);
  void step_nested(bool worker_ended);
  void read_output(bool to_the_end);
  void conclude(const worker_ending& ending);
  void distrust(const std::exception& violation);

  standard_files files_;
  std::shared_ptr<worker_handle> handle_;
  streams plan_;
  host_end end_;
  std::optional<output_capture> capture_;
  std::optional<followed_streams> followed_;
  std::unique_ptr<nested_work> nested_;
  bool nested_held_back_ = false;
  spinner spinner_;

  std::optional<call_terms> terms_;
  /// Encoded; empty while it is null.
  std::string trace_;
  std::uint64_t requested_ = 0;
  std::uint64_t answered_ = 0;
  request_cost next_usage_{};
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
