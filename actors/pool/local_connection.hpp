#pragma once

#include <cerrno>
#include <csignal>

#include "actors/pool/worker_connection.hpp"
#include "libcore/process/memory.hpp"

namespace bulkhead::internal {

/// A worker on this machine.
class local_connection final : public worker_connection {
 public:
  /// Starts the worker and its constructor. Throws if it cannot be prepared.
  local_connection(const std::shared_ptr<runtime_core>& core, const connection_plan& plan,
                   slot held)
      : session_{core, plan.spec}, sampled_up_to_{plan.sampled_up_to.value_or(0)} {
    session_.request(plan.argument);
    session_.launch(std::move(held), plan.owner);
    handle().set_limit({.timeout = plan.start_timeout});
  }

  worker_handle& handle() const { return *session_.handle(); }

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

  const any_actor& actor() const override { return handle().actor; }
  void stop(failure reason, bool gently) override { handle().stop(std::move(reason), gently); }
  void retire(duration grace) override { handle().retire(grace); }
  void set_limit(time_point deadline, std::optional<duration> timeout) override {
    handle().set_limit({deadline, timeout});
  }
  bool is_stopped() const override { return handle().is_stopped(); }
  std::optional<failure> stop_reason() const override { return handle().stop_reason(); }
  const worker_ending* ending() const override { return handle().ending(); }
  bool is_gone() const override {
    return ending() != nullptr || (::kill(handle().pid(), 0) < 0 && errno == ESRCH);
  }
  void set_waker(waker wake) override { handle().set_waker(std::move(wake)); }
  std::uint64_t backpressure_waits() const override {
    return handle().shared().header().backpressure_waits;
  }

  std::optional<std::size_t> resident_bytes(bool /*may_wait*/) override {
    const pid_t pid = handle().pid();
    if (pid == 0) return std::nullopt;
    const auto taken = sample_tree(tree_of(pid), sampled_up_to_);
    // Checked afterwards: the number of an ended worker may belong to another process.
    if (!taken || ending() != nullptr) return std::nullopt;
    return taken->own - std::min(taken->own, handle().inherited_bytes());
  }

 private:
  worker_session session_;
  const std::size_t sampled_up_to_;
};

}  // namespace bulkhead::internal
