#pragma once

#include <atomic>
#include <csignal>
#include <memory>
#include <mutex>
#include <optional>

#include <bulkhead/detail/message.hpp>
#include <bulkhead/runtime_options.hpp>
#include <bulkhead/runtime_snapshot.hpp>

#include "actors/base/actor.hpp"
#include "actors/base/blocking_scope.hpp"
#include "actors/core/lifetime.hpp"
#include "actors/core/printer.hpp"
#include "actors/core/reporter.hpp"
#include "actors/core/spawner_set.hpp"
#include "actors/core/worker_directory.hpp"
#include "actors/nodes/cluster.hpp"
#include "actors/router/router.hpp"
#include "actors/state/state_file.hpp"
#include "libcore/jobserver/client.hpp"
#include "libcore/slots/slot_pool.hpp"

namespace bulkhead::detail {

/// Owns what the runs, pools and actors of one runtime share, and shuts it down in order. They may
/// all outlive the runtime. After `shut_down` this object has no threads or processes, and
/// `problem` refuses all work. Thread-safe.
class runtime_core : public std::enable_shared_from_this<runtime_core> {
 public:
  /// `system` is the application's actor system, if it has one. Never throws: see `problem`.
  static std::shared_ptr<runtime_core> create(runtime_options options, caf::actor_system* system,
                                              std::optional<failure> problem = std::nullopt);
  explicit runtime_core(runtime_options options);

  /// Why the runtime can do no work, if it cannot. No other member may be used for new work then.
  std::optional<failure> problem() const;
  /// The same, or else why no worker process can be started.
  std::optional<failure> problem_with_processes() const;

  bool is_attached() const { return application_ != nullptr; }
  /// For a thread that is about to wait for this runtime.
  internal::blocking_scope block_thread() const {
    return internal::blocking_scope{gone_ ? nullptr : application_};
  }
  bool is_gone() const { return gone_; }
  /// True in a child of `fork`. Only `problem` may be used there, and nothing may be destroyed.
  bool is_inherited() const { return forks_.has_forked(); }

  const runtime_options& options() const { return options_; }
  const message_limits& limits() const { return limits_; }
  internal::slot_pool& slots() const { return *slots_; }
  /// Null unless the runtime has joined a jobserver.
  internal::jobserver_client* jobserver() const { return jobserver_.get(); }
  /// The shared slots, if any, and the terms of the outer program, if this one has joined one.
  const internal::slot_table::offer& shared() const { return shared_; }
  bool has_joined() const { return joined_; }
  const internal::pass_through& passed() const { return passed_; }
  internal::reactor& events() const { return *reactor_; }
  internal::actor_set& actors() const { return *actors_; }
  internal::cluster& nodes() const { return *nodes_; }
  const std::shared_ptr<internal::router>& router() const { return router_; }
  const internal::stall_clock& stalls() const { return stalls_; }
  internal::worker_directory& workers() const { return workers_; }
  internal::printer& printer_for(bool is_stderr) { return is_stderr ? stderr_ : stdout_; }
  internal::spawner_set& spawners() { return spawners_; }
  internal::reporter& reports() { return reports_; }

  void set_paused(bool paused);
  void cut_graces_short();
  /// The signal that begins a worker's `kill_grace`.
  std::atomic<int> stop_signal = SIGTERM;

  /// The `actor_address::runtime` of its actors. An agent takes on its host's.
  std::atomic<std::uint32_t> tag = static_cast<std::uint32_t>(internal::random_number()) | 1U;
  /// Starts the child that a worker has asked for. It is set before any worker starts.
  void (*spawn_child)(const std::shared_ptr<runtime_core>& core, internal::worker_id parent,
                      const internal::spawn_origin& origin, std::string& request) = nullptr;

  runtime_snapshot snapshot() const;
  void shut_down();

 private:
  std::optional<failure> share_or_join();
  void join_jobserver();
  /// Returns the way to the file, which is null if there is none.
  std::function<void(internal::state_job)> open_state_file();

  const runtime_options options_;
  const message_limits limits_;
  const internal::fork_detector forks_;
  std::optional<failure> problem_;
  internal::pass_through passed_;
  internal::slot_table::offer shared_;
  bool joined_ = false;
  std::shared_ptr<internal::jobserver_client> jobserver_;
  std::string jobserver_problem_;
  caf::actor_system* application_ = nullptr;
  std::shared_ptr<internal::slot_pool> slots_;
  internal::stall_clock stalls_;
  std::unique_ptr<internal::reactor> reactor_;
  std::shared_ptr<internal::actor_set> actors_;
  std::shared_ptr<internal::router> router_;
  /// Null without one, and after `shut_down`. Only the router uses it.
  std::unique_ptr<internal::state_file> state_file_;
  /// Its threads end in `shut_down`.
  std::unique_ptr<internal::cluster> nodes_;
  internal::printer stdout_{STDOUT_FILENO};
  internal::printer stderr_{STDERR_FILENO};

  mutable internal::worker_directory workers_;
  std::once_flag shutting_down_;
  std::atomic<bool> gone_ = false;
  internal::spawner_set spawners_{{options_, reactor_, stalls_, shared_, passed_}};
  internal::reporter reports_{options_, this};
};

}  // namespace bulkhead::detail

namespace bulkhead::internal {

using detail::runtime_core;

}  // namespace bulkhead::internal
