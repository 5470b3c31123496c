#include "actors/core/spawner_link.hpp"

#include <sys/socket.h>

#include "actors/core/init_advice.hpp"
#include "libcore/decisions/mechanisms.hpp"
#include "libcore/os/signals.hpp"
#include "libcore/spawner/early_warden.hpp"
#include "libcore/symbols/trust.hpp"

namespace bulkhead::internal {
namespace {

/// Enough for a spawner to kill thousands of trees. After it, their cgroups are emptied from here.
constexpr duration time_to_wind_up = std::chrono::seconds{20};

constexpr const char* this_program = "this program, run again for its workers,";

started_warden start_warden(const std::string& program, const process_environment& environment) {
  if (auto early = program.empty() ? take_early_warden() : started_warden{}; early.program) {
    return early;
  }
  auto ends = socket_pair(SOCK_SEQPACKET);
  return {std::make_unique<launched_program>(program, environment.id.variables, ends.theirs.get()),
          std::move(ends.ours)};
}

}  // namespace

std::shared_ptr<spawner_link> spawner_link::start(const runtime_options& options,
                                                  const process_environment& environment,
                                                  reactor& events, stall_clock::stall starting,
                                                  std::shared_ptr<const slot_table> shared_slots,
                                                  std::shared_ptr<const pass_through> passed) {
  auto warden = start_warden(options.worker_program, environment);
  auto link =
      std::make_shared<spawner_link>(options, environment, events, std::move(warden.program));
  const std::weak_ptr weak{link};
  const scoped_lock lock{link->mutex_};
  link->shared_slots_ = std::move(shared_slots);
  link->passed_ = std::move(passed);
  link->starting_ = std::move(starting);
  link->watch_ = events.observe(std::move(warden.control), [weak](reactor::watch&) {
    if (auto self = weak.lock()) self->locked([&](auto& after) { self->on_socket_ready(after); });
  });
  link->socket_.emplace(link->watch_->descriptor());
  link->watch_->await_readable();
  const auto limit = options.start_timeout;
  link->start_timer_ = events.at(later(clock::now(), limit), [weak, limit] {
    const auto self = weak.lock();
    if (!self) return;
    self->locked([&](aftermath& after) {
      self->on_socket_ready(after);  // The host may have been stopped while the answer waited.
      if (self->phase_ != phase::starting) return;
      self->die(self->not_started("did not answer within " + format_duration(limit)), after);
    });
  });
  return link;
}

spawner_link::spawner_link(const runtime_options& options, const process_environment& environment,
                           reactor& events, std::unique_ptr<launched_program> program)
    : asked_{options.mechanism},
      data_allowance_{data_allowance(asked_)},
      cgroup_root_{options.cgroup_root},
      own_scope_{options.own_scope},
      program_name_{options.worker_program.empty()
                        ? this_program
                        : "the worker program " + options.worker_program.string()},
      credentials_{environment.id.user, environment.id.group},
      events_{events},
      program_{std::move(program)} {}

bool spawner_link::serves(const process_environment& environment) const {
  const scoped_lock lock{mutex_};
  return phase_ < phase::ending &&
         credentials_ == std::pair{environment.id.user, environment.id.group};
}

job_id spawner_link::launch(launch_request request) {
  if (request.order.options.confine) file_trust::note_confined_worker();
  job_id id = 0;
  locked([&](aftermath& after) {
    id = request.order.id = ++last_id_;
    jobs_.emplace(id, std::move(request));
    if (phase_ == phase::ready) send_launch(id, after);
    if (phase_ == phase::dead) end_job({id, cause_of_death_}, cause_of_death_.has_value(), after);
  });
  return id;
}

void spawner_link::stop(job_id id, int signal) {
  locked([&](aftermath& after) {
    if (phase_ == phase::ready) {
      send(stop_order{id, signal});
    } else if (hung_up_in_ != phase::ready) {  // Otherwise its tree is being killed already.
      end_job({id, cancelled()}, false, after);
    }
  });
}

void spawner_link::cut_graces_short() {
  const scoped_lock lock{mutex_};
  if (phase_ == phase::ready) send(stop_order{0, SIGKILL});
}

void spawner_link::set_idle(job_id id, bool idle) {
  const scoped_lock lock{mutex_};
  if (phase_ == phase::ready) send(idle_order{id, idle});
}

void spawner_link::set_paused(bool paused) {
  const scoped_lock lock{mutex_};
  if (std::exchange(paused_, paused) != paused && phase_ == phase::ready) send(pause_order{paused});
}

void spawner_link::probe(pending_answer<enforcement>::promise answer) {
  locked([&](aftermath& after) {
    probes_.push_back(std::move(answer));
    if (enforcement_) answer_probes(after);
  });
}

void spawner_link::close() {
  scoped_lock lock{mutex_};
  const bool was_alive = hang_up(runtime_gone());
  auto cleaner = std::move(cleaner_);
  lock.unlock();
  if (was_alive) clean_up();
  if (!cleaner.joinable()) return;
  // That thread may have been the last owner.
  cleaner.get_id() == std::this_thread::get_id() ? cleaner.detach() : cleaner.join();
}

void spawner_link::locked(const std::function<void(aftermath&)>& work) {
  aftermath after;
  scoped_lock lock{mutex_};
  work(after);
  lock.unlock();
  for (const auto& callback : after) callback();
}

void spawner_link::on_socket_ready(aftermath& after) {
  if (phase_ >= phase::ending) return;
  socket_->flush();
  try {
    while (auto received = socket_->receive()) {
      if (phase_ == phase::starting) {
        on_greeting(received->bytes, after);
      } else {
        std::visit([&](const auto& message) { on_notice(message, after); },
                   parse_notice(received->bytes));
      }
      if (phase_ >= phase::ending) return;
    }
  } catch (const detail::codec_error&) {
    return die(not_started("sent something unreadable"), after);
  }
  if (socket_->closed()) return die(std::nullopt, after);
  watch_->await_readable();
  await_room();
}

void spawner_link::on_greeting(const std::string& text, aftermath& after) {
  if (!text.starts_with(greeting_prefix)) return die(not_started("answered with nonsense"), after);
  if (text != greeting) {
    return die(failure{failure_kind::version_mismatch,
                       program_name_ + " speaks " + text.substr(0, 40) + " but the host speaks " +
                           std::string{greeting} + "; rebuild both with the same Bulkhead"},
               after);
  }
  phase_ = phase::greeted;
  enclosure files{{}, shared_slots_};
  if (shared_slots_) files.descriptors.push_back(shared_slots_->descriptor());
  send(configure_order{::getpid(), cgroup_root_, may_use_cgroup(asked_), own_scope_},
       std::move(files));
}

void spawner_link::on_notice(const probe_notice& found, aftermath& after) {
  phase_ = phase::ready;
  start_timer_.reset();
  starting_.reset();
  home_ = found.home;
  enforcement_ = choose_mechanisms(asked_, !cgroup_root_.empty(), found);
  answer_probes(after);
  send_passed_files();
  if (paused_) send(pause_order{true});
  for (auto next = jobs_.begin(); next != jobs_.end();) send_launch((next++)->first, after);
}

void spawner_link::on_notice(const loading_notice& loading, aftermath& after) {
  const auto job = jobs_.find(loading.id);
  if (job == jobs_.end()) return;
  after.emplace_back([callback = job->second.on_loading, loading] { callback(loading.loading); });
}

void spawner_link::on_notice(const started_notice& started, aftermath& after) {
  const auto job = jobs_.find(started.id);
  if (job == jobs_.end()) return;
  after.emplace_back([callback = job->second.on_started, started] { callback(started); });
}

void spawner_link::on_notice(const exit_report& report, aftermath& after) {
  if (report.id != 0) return end_job(report, false, after);
  if (phase_ != phase::ready) cause_of_death_ = report.refusal;
}

void spawner_link::send(const order& message, enclosure files) {
  socket_->send(to_packet(message), std::move(files));
  await_room();
}

void spawner_link::await_room() {
  if (!socket_->has_backlog()) return;
  if (!socket_->is_crowded_out()) return watch_->await_writable();
  if (resend_timer_) return;
  resend_timer_ =
      events_.at(clock::now() + std::chrono::milliseconds{1}, [weak = weak_from_this()] {
        const auto self = weak.lock();
        if (!self) return;
        self->locked([&](aftermath& after) {
          self->resend_timer_.reset();
          self->on_socket_ready(after);
        });
      });
}

void spawner_link::send_passed_files() {
  for (const auto& [number, file] : passed_->files()) {
    send(passing_order{number}, {{file.get()}, passed_});
  }
}

void spawner_link::send_launch(job_id id, aftermath& after) {
  if (!*enforcement_) return end_job({id, enforcement_->error()}, true, after);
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
                     false, after);
    }
    adopted_ = environment->id;
  }
  const auto& chosen = **enforcement_;
  job.order.mechanism = job.order.is_command ? chosen.for_commands : chosen.for_functions;
  job.order.data_allowance = data_allowance_;
  job.order.file_count = job.files.descriptors.size();
  send(job.order, std::move(job.files));
}

void spawner_link::end_job(exit_report report, bool permanent_failure, aftermath& after) {
  auto job = jobs_.extract(report.id);
  if (!job) return;
  if (report.refusal) adopted_.reset();  // They may be what the spawner could not take over.
  after.emplace_back([callback = std::move(job.mapped().on_ended), report = std::move(report),
                      permanent_failure] { callback(report, permanent_failure); });
}

void spawner_link::answer_probes(aftermath& after) {
  if (probes_.empty()) return;
  const auto waiting = std::make_shared<decltype(probes_)>(std::exchange(probes_, {}));
  after.emplace_back([waiting, answer = *enforcement_] {
    for (auto& probe : *waiting) probe.keep(answer);
  });
}

/// This is called on the thread that keeps all time limits, and the clean-up can take long.
void spawner_link::die(std::optional<failure> cause, aftermath& after) {
  if (!hang_up(std::move(cause))) return;
  const auto work = [self = shared_from_this()] { self->clean_up(); };
  try {
    const signals_blocked not_for_this_thread;
    cleaner_ = std::thread{work};
  } catch (const std::system_error&) {
    after.emplace_back(work);
  }
}

bool spawner_link::hang_up(std::optional<failure> cause) {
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

void spawner_link::clean_up() {
  auto patience = time_to_wind_up;
  // Until it has our answer to its greeting it has created nothing, and can simply be killed.
  if (hung_up_in_ == phase::starting) patience = std::chrono::seconds{cause_of_death_ ? 0 : 1};
  const auto ending = program_->finish(patience);
  release_cgroup_home(home_);

  locked([&](aftermath& after) {
    phase_ = phase::dead;
    if (!cause_of_death_ && hung_up_in_ != phase::ready) {
      cause_of_death_ = not_started("ended (" + ending.value_or("status unknown") + ") too early");
    }
    if (!enforcement_) enforcement_.emplace(*cause_of_death_);
    answer_probes(after);
    while (!jobs_.empty()) {
      end_job({jobs_.begin()->first, cause_of_death_}, cause_of_death_.has_value(), after);
    }
  });
}

failure spawner_link::not_started(const std::string& what_happened) const {
  const auto advice =
      program_name_ == this_program
          ? init_advice()
          : "it must be a Bulkhead program whose main starts with bulkhead::init(argc, argv)";
  return {failure_kind::start_failed, program_name_ + ' ' + what_happened + "; " + advice};
}

}  // namespace bulkhead::internal
