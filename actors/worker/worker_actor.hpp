#pragma once

#include <memory>
#include <thread>

#include <bulkhead/command.hpp>

#include "actors/worker/handle.hpp"
#include "libcore/decisions/verdict.hpp"

namespace bulkhead::internal {

/// The worker's streams, where they are not the host's.
struct standard_files {
  unique_fd out{};
  unique_fd err{};
  /// Only together with those.
  unique_fd in{};
};

/// The actor of one worker, whatever runs in it. It starts the worker, carries out stops, holds the
/// slot until the whole tree is gone, and then ends with the verdict as its exit reason.
class worker_actor final : public actor_state {
 public:
  worker_actor(std::shared_ptr<worker_handle> handle, standard_files files, streams plan, slot held,
               any_actor owner);
  ~worker_actor() override;

  void on_launch();
  void on_exit(const caf::error& reason) override;
  void on_stop(int signal);
  void on_started(const started_notice& started);
  void on_report(const exit_report& report, bool permanent_failure);

 private:
  void launch_process();
  void launch_thread();
  launch_order order_to_send() const;
  enclosure files_to_send() const;
  void conclude(const exit_report& report, bool permanent_failure);
  usage cost_of(const exit_report& report) const;
  evidence gather_evidence(const exit_report& report) const;
  void announce(worker_event_kind kind, const worker_ending& ending = {}) const;

  std::shared_ptr<worker_handle> handle_;
  std::shared_ptr<standard_files> files_;
  streams plan_;
  slot slot_;
  any_actor owner_;

  std::shared_ptr<spawner_client> spawner_;
  int launches_ = 0;
  std::thread thread_;
};

}  // namespace bulkhead::internal
