#pragma once

#include <deque>
#include <memory>
#include <optional>
#include <string>

#include "actors/worker/followed_streams.hpp"
#include "actors/worker/host_end.hpp"
#include "actors/worker/nested_work.hpp"
#include "actors/worker/output_capture.hpp"
#include "actors/worker/worker_connection.hpp"

namespace bulkhead::internal {

/// The connection to a worker on this machine. It trusts nothing that the worker writes.
class worker_session final : public worker_connection {
 public:
  /// Prepares the worker; `launch` starts it. Throws if descriptors or memory run out.
  worker_session(const std::shared_ptr<runtime_core>& core, std::shared_ptr<const worker_spec> spec,
                 streams plan = streams::capture, std::shared_ptr<worker_channel> spare = nullptr);
  ~worker_session() override;

  void launch(slot held, const any_actor& owner);
  worker_handle& control() const override { return *handle_; }

  void set_header(const call_header& header) override;
  void follow_streams() override;
  void request(std::string_view argument) override;
  void abandon() override;
  session_event next() override;
  bool arm_wakeup() override;
  void wait() override;
  /// Waits for a few microseconds at most, even with a waker. True if there may be more.
  bool spin();
  /// There is more, but `next` will not be called for now. Until it is, the time that the worker
  /// spends waiting for the host does not count towards its timeout.
  void hold_back();

  /// Once the session is over: its channel, if the next worker of the same spec can use it.
  std::shared_ptr<worker_channel> recycle_channel();

 private:
  bool may_listen() const;
  /// Nested workers or child actors, which have to be gone before the worker counts as gone.
  bool has_dependants() const { return nested_ || handle_->has_children(); }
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

  call_cost next_cost_{};
  /// A reply that counts only if the worker turns out to end well.
  std::optional<result<std::string>> withheld_;
  std::optional<failure> violation_;
  std::deque<session_event> ready_;
  bool held_back_ = false;
  bool concluded_ = false;
};

}  // namespace bulkhead::internal
