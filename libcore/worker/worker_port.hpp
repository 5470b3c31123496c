#pragma once

#include <list>
#include <mutex>

#include <bulkhead/detail/port.hpp>

#include "libcore/wire/messages.hpp"
#include "libcore/worker/cap_guard.hpp"
#include "libcore/worker/pending_reply.hpp"
#include "libcore/worker/request_meter.hpp"
#include "libcore/worker/worker_end.hpp"

namespace bulkhead::internal {

/// Serves the user's code in a worker: takes in its requests and carries out what it asks for.
class worker_port final : public detail::port {
 public:
  worker_port(worker_end& end, const opening& opened, cap_guard& guard, bool own_process)
      : end_{end}, opened_{opened}, guard_{guard}, own_process_{own_process} {}

  /// For a task or a behaviour, before its first request. `found` outlives the requests.
  void prepare(const resolved_target& found, bool is_sampled);
  /// The constructor has returned. `self` is null for a task.
  void set_object(void* self);
  /// Waits for a request and begins its turn. An actor serves its mailbox meanwhile. Null if the
  /// worker is to shut down instead.
  frame* begin_request();
  /// If the method has put off its answer, waits for that. False if the worker is to shut down.
  bool await_deferred();
  /// The object is about to be destroyed.
  void wind_up();
  /// Throws if the state that an actor has saved cannot be committed.
  void commit_state();
  std::uint32_t method() const { return header_.method; }
  bool batch_has_failed() const { return batch_has_failed_; }

  const detail::message_limits& limits() const override { return opened_.limits; }
  time_point deadline() const override;
  bool stop_requested() const override;
  const nlohmann::json& trace() const override {
    return header_.trace.is_null() ? opened_.options.trace : header_.trace;
  }

  void enforce_cap() override { guard_.exit_if_over_cap(); }
  void reply(std::string_view value) override;
  void fail(failure error) override;
  bool row(std::string_view value) override;
  void report(progress event) override;
  void report(diagnostic event) override;
  result<void> map(const std::shared_ptr<detail::entry>& task, const run_options& options,
                   detail::item_source& source, detail::item_sink& sink) override;
  detail::actor_port& actors() override { return messaging_; }
  std::shared_ptr<detail::deferred_call> defer() override;

 private:
  actor_loop& loop();
  frame* next_frame();
  void send_answer(frame_kind kind, std::string_view body);
  /// The method has returned, so a stop or a crash from now on is not this request's fault.
  void finish_turn();
  /// Replaces each of `items` by its result.
  std::optional<failure> await_nested(const run_options& options, std::vector<std::string>& items);

  worker_end& end_;
  const opening& opened_;
  cap_guard& guard_;
  bool own_process_;
  const resolved_target* found_ = nullptr;
  bool is_sampled_ = false;
  bool is_constructed_ = false;
  bool is_timed_ = false;
  call_header header_;
  call_id call_ = no_call;
  bool batch_has_failed_ = false;
  time_point began_{};
  request_meter meter_{own_process_};

  /// The host serves one nested run at a time, so a second thread waits its turn. The thread whose
  /// turn it is can get here again from a sink, and must not wait for itself.
  std::recursive_mutex nesting_;
  bool awaits_nested_ = false;
  /// The host's own frames that arrived while a nested run was under way.
  std::list<frame> set_aside_;
  frame current_;

  worker_messaging messaging_{end_, opened_, *this, own_process_};
  std::unique_ptr<actor_loop> loop_;
  std::shared_ptr<deferred_request> deferred_;
};

}  // namespace bulkhead::internal
