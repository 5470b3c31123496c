#include "actors/worker/kind.hpp"

#include <cstring>

#include "actors/worker/command_input.hpp"

namespace bulkhead::internal {
namespace {

struct thread_kind final : worker_kind {
  thread_kind() { has_process = false; }

  void add_evidence(evidence& facts, const worker_handle& handle) const override {
    worker_kind::add_evidence(facts, handle);
    facts.report.exit_code.reset();
  }
};

/// An encoded command begins with its `streams` and its `memory`, which are read without decoding.
struct command_kind final : worker_kind {
  command_kind() {
    is_always_fresh = may_share_slots = has_files = returns_output = true;
    gains_from_prefork = false;  // It starts as quickly without.
  }

  streams streams_for(std::string_view item) const override {
    const auto plan = static_cast<streams>(item.empty() ? 0 : item.front());
    return plan <= streams::inherit_input ? plan : streams::capture;
  }

  std::size_t first_cap_for(std::string_view item) const override {
    std::size_t bytes = 0;
    if (item.size() > sizeof bytes) std::memcpy(&bytes, &item[1], sizeof bytes);
    return bytes;
  }

  bool captures_output(const run_options& /*options*/, streams plan) const override {
    return plan == streams::capture || plan == streams::inherit_input;
  }

  void send(std::string_view item, call_id /*call*/, worker_handle& handle, standard_files& files,
            host_end& end) const override {
    send_command(item, handle, files, end);
  }

  void add_to_order(launch_order& order, const worker_handle& handle, streams plan) const override {
    order.is_command = true;
    order.command = handle.command;
    order.jobserver = handle.jobserver;
    order.jobserver_jobs = handle.spec().shared_jobs;
    order.slot_offer = handle.spec().slot_offer;
    handle.core().passed().apply_to(order, detail::shares_terminal(plan));
  }

  /// A command that is started without a fork never reads its channel.
  bool may_have_run(const channel_header& header) const override {
    return header.born != 0 || worker_kind::may_have_run(header);
  }

  void add_evidence(evidence& facts, const worker_handle& /*handle*/) const override {
    facts.is_command = true;
    facts.complete = facts.born && facts.report.exit_code == 0;
  }
};

}  // namespace

const worker_kind& worker_kind::of(detail::entry_kind target, isolation how) {
  // Never destroyed, since a runtime may be a global.
  static const auto& all = *new std::tuple<worker_kind, thread_kind, command_kind>;
  const auto& [function, on_thread, command] = all;
  if (how == isolation::in_process) return on_thread;
  return target == detail::entry_kind::command ? command : function;
}

bool worker_kind::may_have_run(const channel_header& header) const {
  return header.turns.read().begun != 0 || header.to_worker.read != 0;
}

void worker_kind::add_evidence(evidence& facts, const worker_handle& handle) const {
  const auto& header = handle.shared().header();
  facts.complete =
      handle.spec().opened.single ? header.turns.read().finished > 0 : header.farewell != 0;
}

}  // namespace bulkhead::internal
