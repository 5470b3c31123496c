#pragma once

#include "libcore/worker/pending_reply.hpp"

namespace bulkhead::internal {

/// A message from an actor's mailbox, as its method reaches it.
class served_message final : public pending_reply {
 public:
  /// Only the actor's loop catches this.
  struct bad_argument {
    std::string why;
  };

  using pending_reply::pending_reply;

  bool is_deferred() const { return is_deferred_; }
  /// Makes one that was not deferred ready for the next message, and returns where that goes.
  incoming_message& reuse();
  incoming_message& content() { return content_; }
  /// False if the message must not be served, in which case it has been answered.
  bool open(const detail::method_entry& method, time_point now);
  /// Answers a message whose method has not run.
  void refuse(failure why);

  served_key key() const override { return content_.key(); }
  time_point deadline() const override { return content_.record.deadline; }
  bool stop_requested() const override;
  const nlohmann::json& trace() const override {
    return trace_.is_null() ? workers_trace_ : trace_;
  }
  void reply(std::string_view value) override { answer(frame_kind::reply, value); }
  void fail(failure error) override;
  bool row(std::string_view value) override;
  void report(progress event) override;
  void report(diagnostic event) override;
  result<void> map(const std::shared_ptr<detail::entry>& task, const run_options& options,
                   detail::item_source& source, detail::item_sink& sink) override;
  void refuse_argument(const std::exception& cause) override { throw bad_argument{cause.what()}; }
  std::shared_ptr<deferred_call> defer() override;
  void start(std::coroutine_handle<> coroutine) override;
  bool has_caller() const override { return content_.purpose == purpose::call; }

 private:
  bool is_late() const { return deadline() != never && clock::now() >= deadline(); }
  /// The router then answers the call, with the reason.
  bool is_being_killed() const { return through_->header().turn == router_link_header::overdue; }
  /// False if the actor's state could not be committed, so that no answer may leave.
  bool prepare_answer();
  void answer(frame_kind kind, std::string_view body);
  void answer_with(const failure& error);
  bool send_frame(frame_kind kind, std::string_view body);

  const std::string behaviour_ = loop_.worker().opened.target.name;
  const nlohmann::json& workers_trace_ = loop_.worker().opened.options.trace;
  incoming_message content_;
  nlohmann::json trace_;
  bool is_deferred_ = false;
};

}  // namespace bulkhead::internal
