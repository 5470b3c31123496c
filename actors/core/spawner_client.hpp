#pragma once

#include <csignal>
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
#include "libcore/decisions/mechanisms.hpp"
#include "libcore/os/process_environment.hpp"
#include "libcore/slots/slot_table.hpp"
#include "libcore/spawner/early_warden.hpp"
#include "libcore/wire/control.hpp"
#include "libcore/wire/packet_socket.hpp"

namespace bulkhead::internal {

/// What a runtime's spawners need of it. These are parts of the runtime's core, and outlive them.
struct spawner_setup {
  const runtime_options& options;
  const std::unique_ptr<reactor>& events;
  stall_clock& stalls;
  const slot_table::offer& shared_slots;
  const pass_through& passed;
};

struct launch_request {
  /// Its `id` is the worker's in the directory.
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
class spawner_client : public std::enable_shared_from_this<spawner_client> {
 public:
  /// Throws if the worker program cannot be executed. Call `listen` next.
  spawner_client(const spawner_setup& setup, const process_environment& environment);
  ~spawner_client() { close(); }

  void listen();
  /// Whether it is alive and runs as the user that the host is now.
  bool serves(const process_environment& environment) const;

  void launch(launch_request request);
  void stop(job_id id, int signal);
  /// The id 0 stands for every job that is in its `kill_grace`.
  void cut_graces_short() { stop(0, SIGKILL); }
  void set_idle(job_id id, bool idle);
  void set_paused(bool paused);
  void probe(pending_answer<enforcement>::promise answer);

  /// Ends the spawner and returns when it and every tree are gone.
  void close();

 private:
  enum class phase : std::uint8_t { starting, greeted, ready, ending, dead };

  /// Calls `work` with the lock held, and then the callbacks that it has deferred without.
  void locked(const std::function<void()>& work);
  /// A callback for the reactor that calls `handler` in that way.
  std::function<void()> locking(void (spawner_client::*handler)());
  void on_socket_ready() REQUIRES(mutex_);
  void on_start_timeout() REQUIRES(mutex_);
  void on_resend_time() REQUIRES(mutex_);
  void on_greeting(const std::string& text) REQUIRES(mutex_);
  void on_notice(const probe_notice& found) REQUIRES(mutex_);
  void on_notice(const loading_notice& loading) REQUIRES(mutex_);
  void on_notice(const started_notice& started) REQUIRES(mutex_);
  void on_notice(const exit_report& report) REQUIRES(mutex_);
  void send(const order& message, enclosure files = {}) REQUIRES(mutex_);
  void await_room() REQUIRES(mutex_);
  void send_launch(job_id id) REQUIRES(mutex_);
  void end_job(exit_report report, bool permanent_failure) REQUIRES(mutex_);
  void answer_probes() REQUIRES(mutex_);
  void die(std::optional<failure> cause) REQUIRES(mutex_);
  /// False if that was done before. Otherwise `clean_up` must follow.
  bool hang_up(std::optional<failure> cause) REQUIRES(mutex_);
  /// Waits, without the lock, until every process is gone. Then it ends the jobs.
  void clean_up();
  std::string program_name() const;
  failure not_started(const std::string& what_happened) const;

  const spawner_setup setup_;
  const std::size_t data_allowance_ = data_allowance(setup_.options.mechanism);
  const std::pair<uid_t, gid_t> credentials_;

  mutable mutex mutex_;
  std::vector<std::function<void()>> deferred_ GUARDED_BY(mutex_);
  std::shared_ptr<reactor::watch> watch_ GUARDED_BY(mutex_);
  std::optional<packet_socket> socket_ GUARDED_BY(mutex_);
  reactor::timer start_timer_ GUARDED_BY(mutex_);
  reactor::timer resend_timer_ GUARDED_BY(mutex_);
  stall_clock::stall starting_ GUARDED_BY(mutex_) = setup_.stalls.begin();
  /// After `starting_`, so that its launch counts as a stall.
  started_warden warden_;

  phase phase_ GUARDED_BY(mutex_) = phase::starting;
  phase hung_up_in_ GUARDED_BY(mutex_) = phase::starting;
  std::thread cleaner_ GUARDED_BY(mutex_);
  std::optional<result<enforcement>> enforcement_ GUARDED_BY(mutex_);
  std::optional<failure> cause_of_death_ GUARDED_BY(mutex_);
  cgroup_home home_ GUARDED_BY(mutex_);
  /// The environment that the spawner gives to the workers that it starts now.
  std::optional<process_environment::identity> adopted_ GUARDED_BY(mutex_);
  bool paused_ GUARDED_BY(mutex_) = false;
  std::map<job_id, launch_request> jobs_ GUARDED_BY(mutex_);
  std::vector<pending_answer<enforcement>::promise> probes_ GUARDED_BY(mutex_);
};

}  // namespace bulkhead::internal
