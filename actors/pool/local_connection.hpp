#pragma once

#include "actors/pool/worker_connection.hpp"

namespace bulkhead::internal {

/// A worker on this machine.
class local_connection final : public worker_connection {
 public:
  /// Starts the worker and its constructor. Throws if it cannot be prepared.
  local_connection(const std::shared_ptr<runtime_core>& core, const connection_plan& plan,
                   slot held)
      : session_{core, plan.spec} {
    control().sampled_up_to = plan.sampled_up_to.value_or(0);
    session_.request(plan.argument);
    session_.launch(std::move(held), plan.owner);
    control().set_limit({.timeout = plan.start_timeout});
  }

  worker_handle& control() const override { return *session_.handle(); }

  void set_header(const call_header& header) override { session_.set_header(header); }
  void follow_streams() override { session_.follow_streams(); }
  void request(std::string_view argument) override { session_.request(argument); }
  void abandon() override { session_.abandon(); }
  const open_calls& calls() const override { return session_.calls(); }
  bool is_over() const override { return session_.is_over(); }
  session_event next() override { return session_.next(); }
  bool arm_wakeup() override { return session_.arm_wakeup(); }
  void wait() override { session_.wait(); }
  bool spin() { return session_.spin(); }

 private:
  worker_session session_;
};

}  // namespace bulkhead::internal
