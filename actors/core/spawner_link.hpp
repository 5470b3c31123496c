#pragma once

#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <thread>
#include <vector>

#include <bulkhead/enforcement.hpp>
#include <bulkhead/runtime_options.hpp>

#include "actors/core/pass_through.hpp"
#include "actors/waiting/reactor.hpp"
#include "actors/waiting/stall_clock.hpp"
#include "actors/waiting/waker.hpp"
#include "libcore/base/mutex.hpp"
#include "libcore/os/process_environment.hpp"
#include "libcore/process/launch.hpp"
#include "libcore/slots/slot_table.hpp"
#include "libcore/wire/control.hpp"
#include "libcore/wire/packet_socket.hpp"

namespace bulkhead::internal {

struct launch_request {
  launch_order order;
  enclosure files;
  std::shared_ptr<const process_environment> environment;
  std::function<void(bool loading)> on_loading;
  std::function<void(const started_notice&)> on_started;
  /// Called exactly once, when the tree is gone. `permanent_failure`: no other launch would fare
  /// better.
  std::function<void(exit_report, bool permanent_failure)> on_ended;
};

/// The host's connection to one spawner, from its launch to its death. Thread-safe; never blocks,
/// except to close.
class spawner_link : public std::enable_shared_from_this<spawner_link> {
 public:
  /// Throws if the worker program cannot be executed.
  static std::shared_ptr<spawner_link> start(const runtime_options& options,
                                             const process_environment& environment,
                                             reactor& events, stall_clock::stall starting,
                                             std::shared_ptr<const slot_table> shared_slots,
                                             std::shared_ptr<const pass_through> passed);

  spawner_link(const runtime_options& options, const process_environment& environment,
               reactor& events, std::unique_ptr<launched_program> program);
  ~spawner_link() { close(); }

  /// Whether it is alive and runs as the user that the host is now.
  bool serves(const process_environment& environment) const;

  job_id launch(launch_request request);
  void stop(job_id id, int signal);
  void cut_graces_short();
  void set_idle(job_id id, bool idle);
  void set_paused(bool paused);
  void probe(pending_answer<enforcement>::promise answer);

  /// Ends the spawner and returns when it and every tree are gone.
  void close();

 private:
  enum class phase : std::uint8_t { starting, greeted, ready, ending, dead };
  /// Callbacks to make once the lock is released.
  using aftermath = std::vector<std::function<void()>>;

  void locked(const std::function<void(aftermath&)>& work);
  void on_socket_ready(aftermath& after);
  void on_greeting(const std::string& text, aftermath& after);
  void on_notice(const probe_notice& found, aftermath& after);
  void on_notice(const loading_notice& loading, aftermath& after);
  void on_notice(const started_notice& started, aftermath& after);
  void on_notice(const exit_report& report, aftermath& after);
  void send(const order& message, enclosure files = {});
  void await_room();
  void send_passed_files();
  void send_launch(job_id id, aftermath& after);
  void end_job(exit_report report, bool permanent_failure, aftermath& after);
  void answer_probes(aftermath& after);
  void die(std::optional<failure> cause, aftermath& after);
  /// False if that was done before. Otherwise `clean_up` must follow.
  bool hang_up(std::optional<failure> cause);
  /// Not under the lock, since it waits until every process is gone. Then it ends the jobs.
  void clean_up();
  failure not_started(const std::string& what_happened) const;

  const mechanism asked_;
  const std::size_t data_allowance_;
  const std::string cgroup_root_;
  const bool own_scope_;
  const std::string program_name_;
  const std::pair<uid_t, gid_t> credentials_;
  /// Outlives every phase but `dead`.
  reactor& events_;

  mutable mutex mutex_;
  const std::unique_ptr<launched_program> program_;
  std::shared_ptr<reactor::watch> watch_;
  std::optional<packet_socket> socket_;
  std::shared_ptr<const slot_table> shared_slots_;
  std::shared_ptr<const pass_through> passed_;
  reactor::timer start_timer_;
  reactor::timer resend_timer_;
  stall_clock::stall starting_;

  phase phase_ = phase::starting;
  phase hung_up_in_ = phase::starting;
  std::thread cleaner_;
  std::optional<result<enforcement>> enforcement_;
  std::optional<failure> cause_of_death_;
  cgroup_home home_;
  std::optional<process_environment::identity> adopted_;
  bool paused_ = false;
  job_id last_id_ = 0;
  std::map<job_id, launch_request> jobs_;
  std::vector<pending_answer<enforcement>::promise> probes_;
};

}  // namespace bulkhead::internal
