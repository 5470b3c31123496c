#pragma once

#include <array>
#include <atomic>

#include <bulkhead/runtime_options.hpp>
#include <bulkhead/runtime_snapshot.hpp>

#include "actors/core/lifetime.hpp"
#include "libcore/base/mutex.hpp"

namespace bulkhead::internal {

/// Keeps a runtime's totals, and calls the application's hooks one at a time. Thread-safe.
class reporter {
 public:
  /// `owner` names the runtime in the `callback_scope` of a hook.
  reporter(const runtime_options& options, const void* owner) : options_{options}, owner_{owner} {}

  void count(const result<std::string>& item) {
    if (!item) return count(item.error().kind);
    ok_.fetch_add(1, std::memory_order_relaxed);
  }

  void count(failure_kind kind, std::uint64_t items = 1) {
    failed_.at(static_cast<std::size_t>(kind)).fetch_add(items, std::memory_order_relaxed);
  }

  void announce(const worker_event& event) {
    // A node counts its own workers.
    if (event.kind == worker_event_kind::started && event.usage.node.empty()) ++workers_started_;
    call(options_.on_event, event);
  }

  void announce(const node_snapshot& state) { call(options_.on_node, state); }
  std::uint64_t workers_started() const { return workers_started_; }

  void add_totals(runtime_snapshot& totals) const {
    totals.workers_started += workers_started_;
    totals.ok = ok_;
    for (std::size_t kind = 0; kind < failed_.size(); ++kind) {
      const auto items = failed_[kind].load();
      if (items > 0) totals.failed[static_cast<failure_kind>(kind)] = items;
    }
  }

 private:
  void call(const auto& hook, const auto& news) {
    if (!hook) return;
    const scoped_lock one_at_a_time{hook_mutex_};
    const callback_scope within{owner_};
    try {
      hook(news);
    } catch (...) {
      // A log that fails must not cost a worker its verdict.
    }
  }

  const runtime_options& options_;
  const void* const owner_;
  mutex hook_mutex_;
  std::atomic<std::uint64_t> workers_started_ = 0;
  std::atomic<std::uint64_t> ok_ = 0;
  std::array<std::atomic<std::uint64_t>, 32> failed_{};
};

}  // namespace bulkhead::internal
