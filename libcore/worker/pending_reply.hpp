#pragma once

#include "libcore/worker/actor_loop.hpp"

namespace bulkhead::internal {

/// A call that an `actor_loop` serves, and that may be answered in a later turn. A `reply` may keep
/// it for longer than the worker lives, and then uses only `limits`, `stop_requested` and the
/// answers.
class pending_reply : public detail::deferred_call,
                      public std::enable_shared_from_this<pending_reply> {
 public:
  explicit pending_reply(actor_loop& loop)
      : loop_{loop}, through_{loop.through()}, limits_{loop.worker().opened.limits} {}
  virtual ~pending_reply() = default;

  /// The call, as probes and the router name it.
  virtual served_key key() const { return {0, no_call}; }
  virtual bool has_caller() const { return true; }
  std::string_view method_name() const { return method_name_; }
  bool is_answered() const { return is_answered_; }

  const detail::message_limits& limits() const final { return limits_; }
  void enforce_cap() final { loop_.worker().guard.exit_if_over_cap(); }
  detail::actor_port& actors() final { return loop_.worker().messaging; }
  std::shared_ptr<deferred_call> defer() override { return shared_from_this(); }

  void drop() final;
  void start(std::coroutine_handle<> coroutine) override {
    loop_.start(shared_from_this(), coroutine);
  }
  std::function<void()> resumer_of(std::coroutine_handle<> suspended,
                                   const std::shared_ptr<detail::future_state>& awaited) final;

 protected:
  actor_loop& loop_;
  const std::shared_ptr<endpoint> through_;
  const std::shared_ptr<saved_state> state_ = loop_.worker().messaging.state();
  std::string_view method_name_;
  std::atomic<bool> is_answered_ = false;

 private:
  const detail::message_limits limits_;
};

/// A request from the worker's channel whose method answers later. The worker's port stays at that
/// request until then.
class deferred_request final : public pending_reply {
 public:
  deferred_request(actor_loop& loop, std::string_view method) : pending_reply{loop} {
    method_name_ = method;
  }

  time_point deadline() const override { return port_.deadline(); }
  bool stop_requested() const override;
  const nlohmann::json& trace() const override { return port_.trace(); }
  void reply(std::string_view value) override;
  void fail(failure error) override;
  /// For the worker's own thread, when the actor is about to end in good order.
  void fail_at_end();
  bool row(std::string_view value) override { return port_.row(value); }
  void report(progress event) override { port_.report(std::move(event)); }
  void report(diagnostic event) override { port_.report(std::move(event)); }
  result<void> map(const std::shared_ptr<detail::entry>& task, const run_options& options,
                   detail::item_source& source, detail::item_sink& sink) override {
    return port_.map(task, options, source, sink);
  }

 private:
  /// Only the worker's own thread may answer through the port.
  void answer(result<std::string> settled);

  detail::port& port_ = loop_.worker().port;
};

}  // namespace bulkhead::internal
