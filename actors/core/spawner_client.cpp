#include "actors/core/spawner_client.hpp"

#include <sys/socket.h>

#include "actors/core/init_advice.hpp"
#include "libcore/os/signals.hpp"
#include "libcore/symbols/trust.hpp"

namespace bulkhead::internal {
namespace {

/// Enough for a spawner to kill thousands of trees. After it, their cgroups are emptied from here.
constexpr duration time_to_wind_up = std::chrono::seconds{20};

started_warden start_warden(const std::string& program, const process_environment& environment) {
  if (auto early = program.empty() ? take_early_warden() : started_warden{}; early.program) {
    return early;
  }
  auto ends = socket_pair(SOCK_SEQPACKET);
  return {std::make_unique<launched_program>(program, environment.id.variables, ends.theirs.get()),
          std::move(ends.ours)};
}

}  // namespace

spawner_client::spawner_client(const spawner_setup& setup, const process_environment& environment)
    : setup_{setup},
      credentials_{environment.id.user, environment.id.group},
      warden_{start_warden(setup.options.worker_program, environment)} {}

void spawner_client::listen() {
  const scoped_lock lock{mutex_};
  const auto on_ready = locking(&spawner_client::on_socket_ready);
  watch_ = setup_.events->observe(std::move(warden_.control), [on_ready](auto&) { on_ready(); });
  socket_.emplace(watch_->descriptor());
  watch_->await_readable();
  start_timer_ = setup_.events->at(later(clock::now(), setup_.options.start_timeout),
                                   locking(&spawner_client::on_start_timeout));
}

bool spawner_client::serves(const process_environment& environment) const {
  const scoped_lock lock{mutex_};
  return phase_ < phase::ending &&
         credentials_ == std::pair{environment.id.user, environment.id.group};
}

void spawner_client::launch(launch_request request) {
  if (request.order.options.confine) file_trust::note_confined_worker();
  locked([&]() REQUIRES(mutex_) {
    const auto id = request.order.id;
    jobs_.emplace(id, std::move(request));
    if (phase_ == phase::ready) send_launch(id);
    if (phase_ == phase::dead) end_job({id, cause_of_death_}, cause_of_death_.has_value());
  });
}

void spawner_client::stop(job_id id, int signal) {
  locked([&]() REQUIRES(mutex_) {
    if (phase_ == phase::ready) {
      send(stop_order{id, signal});
    } else if (hung_up_in_ != phase::ready) {  // If it was ready, the tree is being killed already.
      end_job({id, cancelled()}, false);
    }
  });
}

void spawner_client::set_idle(job_id id, bool idle) {
  const scoped_lock lock{mutex_};
  if (phase_ == phase::ready) send(idle_order{id, idle});
}

void spawner_client::set_paused(bool paused) {
  const scoped_lock lock{mutex_};
  if (std::exchange(paused_, paused) != paused && phase_ == phase::ready) send(pause_order{paused});
}

void spawner_client::probe(pending_answer<enforcement>::promise answer) {
  locked([&]() REQUIRES(mutex_) {
    probes_.push_back(std::move(answer));
    if (enforcement_) answer_probes();
  });
}

void spawner_client::close() {
  std::thread cleaner;
  locked([&]() REQUIRES(mutex_) {
    if (hang_up(runtime_gone())) deferred_.emplace_back([this] { clean_up(); });
    cleaner.swap(cleaner_);
  });
  if (!cleaner.joinable()) return;
  // That thread may have been the last owner.
  cleaner.get_id() == std::this_thread::get_id() ? cleaner.detach() : cleaner.join();
}

void spawner_client::locked(const std::function<void()>& work) {
  std::vector<std::function<void()>> callbacks;
  {
    const scoped_lock lock{mutex_};
    work();
    callbacks.swap(deferred_);
  }
  for (const auto& callback : callbacks) callback();
}

std::function<void()> spawner_client::locking(void (spawner_client::*handler)()) {
  return while_alive(*this, [handler](auto& self) { self.locked([&] { (self.*handler)(); }); });
}

void spawner_client::on_start_timeout() {
  on_socket_ready();  // The host may have been stopped while the answer waited.
  if (phase_ != phase::starting) return;
  die(not_started("did not answer within " + format_duration(setup_.options.start_timeout)));
}

void spawner_client::on_resend_time() {
  resend_timer_.reset();
  on_socket_ready();
}

void spawner_client::on_socket_ready() {
  if (phase_ >= phase::ending) return;
  socket_->flush();
  try {
    while (auto received = socket_->receive()) {
      if (phase_ == phase::starting) {
        on_greeting(received->bytes);
      } else {
        std::visit([&](const auto& message) REQUIRES(mutex_) { on_notice(message); },
                   parse_notice(received->bytes));
      }
      if (phase_ >= phase::ending) return;
    }
  } catch (const detail::codec_error&) {
    return die(not_started("sent something unreadable"));
  }
  if (socket_->closed()) return die(std::nullopt);
  watch_->await_readable();
  await_room();
}

void spawner_client::on_greeting(const std::string& text) {
  if (!text.starts_with(greeting_prefix)) return die(not_started("answered with nonsense"));
  if (text != greeting) {
    return die(failure{failure_kind::version_mismatch,
                       program_name() + " speaks " + text.substr(0, 40) + " but the host speaks " +
                           std::string{greeting} + "; rebuild both with the same Bulkhead"});
  }
  phase_ = phase::greeted;
  const auto& options = setup_.options;
  enclosure files;
  if (const auto& table = setup_.shared_slots.table) files.descriptors = {table->descriptor()};
  send(configure_order{::getpid(), options.cgroup_root, may_use_cgroup(options.mechanism),
                       options.own_scope},
       std::move(files));
}

void spawner_client::on_notice(const probe_notice& found) {
  phase_ = phase::ready;
  start_timer_.reset();
  starting_.reset();
  home_ = found.home;
  enforcement_ =
      choose_mechanisms(setup_.options.mechanism, !setup_.options.cgroup_root.empty(), found);
  answer_probes();
  for (const auto& [number, file] : setup_.passed.files())
    send(passing_order{number}, {{file.get()}});
  if (paused_) send(pause_order{true});
  for (auto next = jobs_.begin(); next != jobs_.end();) send_launch((next++)->first);
}

void spawner_client::on_notice(const loading_notice& loading) {
  const auto job = jobs_.find(loading.id);
  if (job == jobs_.end()) return;
  deferred_.emplace_back(
      [callback = job->second.on_loading, loading] { callback(loading.loading); });
}

void spawner_client::on_notice(const started_notice& started) {
  const auto job = jobs_.find(started.id);
  if (job == jobs_.end()) return;
  deferred_.emplace_back([callback = job->second.on_started, started] { callback(started); });
}

void spawner_client::on_notice(const exit_report& report) {
  if (report.id != 0) return end_job(report, false);
  if (phase_ != phase::ready) cause_of_death_ = report.refusal;
}

void spawner_client::send(const order& message, enclosure files) {
  socket_->send(to_packet(message), std::move(files));
  await_room();
}

void spawner_client::await_room() {
  if (!socket_->has_backlog()) return;
  if (!socket_->is_crowded_out()) return watch_->await_writable();
  if (resend_timer_) return;
  resend_timer_ = setup_.events->at(clock::now() + std::chrono::milliseconds{1},
                                    locking(&spawner_client::on_resend_time));
}

void spawner_client::send_launch(job_id id) {
  if (!*enforcement_) return end_job({id, enforcement_->error()}, true);
  auto& job = jobs_.at(id);
  const auto environment = std::move(job.environment);
  if (adopted_ != environment->id) {
    try {
      const auto kept = std::make_shared<std::pair<unique_fd, decltype(environment)>>(
          memory_file(environment->id.variables), environment);
      send(environment_order{environment->id.umask},
           {{kept->first.get(), environment->directory.get()}, kept});
    } catch (const std::exception& error) {
      return end_job({id, failure{failure_kind::start_failed, explain(error)}, is_shortage(error)},
                     false);
    }
    adopted_ = environment->id;
  }
  const auto& chosen = **enforcement_;
  job.order.mechanism = job.order.is_command ? chosen.for_commands : chosen.for_functions;
  job.order.data_allowance = data_allowance_;
  job.order.file_count = job.files.descriptors.size();
  send(job.order, std::move(job.files));
}

void spawner_client::end_job(exit_report report, bool permanent_failure) {
  auto job = jobs_.extract(report.id);
  if (!job) return;
  if (report.refusal) adopted_.reset();  // The spawner may have failed to adopt the environment.
  deferred_.emplace_back([callback = std::move(job.mapped().on_ended), report = std::move(report),
                          permanent_failure] { callback(report, permanent_failure); });
}

void spawner_client::answer_probes() {
  if (probes_.empty()) return;
  const auto waiting = std::make_shared<decltype(probes_)>(std::exchange(probes_, {}));
  deferred_.emplace_back([waiting, answer = *enforcement_] {
    for (auto& probe : *waiting) probe.keep(answer);
  });
}

/// This is called on the thread that keeps all time limits, and the clean-up can take long.
void spawner_client::die(std::optional<failure> cause) {
  if (!hang_up(std::move(cause))) return;
  const auto work = [self = shared_from_this()] { self->clean_up(); };
  try {
    const signals_blocked not_for_this_thread;
    cleaner_ = std::thread{work};
  } catch (const std::system_error&) {
    deferred_.emplace_back(work);
  }
}

bool spawner_client::hang_up(std::optional<failure> cause) {
  if (phase_ >= phase::ending) return false;
  hung_up_in_ = std::exchange(phase_, phase::ending);
  if (cause) cause_of_death_ = std::move(cause);
  if (watch_) ::shutdown(watch_->descriptor(), SHUT_RDWR);
  socket_.reset();
  watch_.reset();
  start_timer_.reset();
  resend_timer_.reset();
  starting_.reset();
  return true;
}

void spawner_client::clean_up() {
  auto patience = time_to_wind_up;
  cgroup_home home;
  locked([&]() REQUIRES(mutex_) {
    // Until it has our answer to its greeting it has created nothing, and can simply be killed.
    if (hung_up_in_ == phase::starting) patience = std::chrono::seconds{cause_of_death_ ? 0 : 1};
    home = home_;
  });
  const auto ending = warden_.program->finish(patience);
  release_cgroup_home(home);

  locked([&]() REQUIRES(mutex_) {
    phase_ = phase::dead;
    if (!cause_of_death_ && hung_up_in_ != phase::ready) {
      cause_of_death_ = not_started("ended (" + ending.value_or("status unknown") + ") too early");
    }
    if (!enforcement_) enforcement_.emplace(*cause_of_death_);
    answer_probes();
    while (!jobs_.empty()) {
      end_job({jobs_.begin()->first, cause_of_death_}, cause_of_death_.has_value());
    }
  });
}

std::string spawner_client::program_name() const {
  const auto& named = setup_.options.worker_program;
  return named.empty() ? "this program, run again for its workers,"
                       : "the worker program " + named.string();
}

failure spawner_client::not_started(const std::string& what_happened) const {
  const auto advice =
      setup_.options.worker_program.empty()
          ? init_advice()
          : "it must be a Bulkhead program whose main starts with bulkhead::init(argc, argv)";
  return {failure_kind::start_failed, program_name() + ' ' + what_happened + "; " + advice};
}

}  // namespace bulkhead::internal
