#include "actors/agent/agent.hpp"

#include <poll.h>
#include <sys/signalfd.h>
#include <termios.h>

#include <cstring>

#include "actors/agent/allowance.hpp"
#include "actors/agent/cached_copies.hpp"
#include "actors/agent/fencing_timer.hpp"
#include "actors/agent/services.hpp"
#include "actors/nodes/bundle.hpp"
#include "actors/nodes/workdir.hpp"
#include "actors/runtime/core_of.hpp"
#include "libcore/base/overloaded.hpp"
#include "libcore/os/signals.hpp"
#include "libcore/process/own_program.hpp"

namespace bulkhead::internal {
namespace {

constexpr duration time_to_be_welcomed = std::chrono::minutes{2};

unique_fd take_link_end(int number) {
  unique_fd end{number};
  checked(::fcntl(number, F_SETFD, FD_CLOEXEC), "find the link to the host");
  ::fcntl(number, F_SETFL, ::fcntl(number, F_GETFL) | O_NONBLOCK);
  if (termios modes{}; ::tcgetattr(number, &modes) == 0) {
    ::cfmakeraw(&modes);
    ::tcsetattr(number, TCSANOW, &modes);
  }
  return end;
}

/// Blocked before any thread starts, and heard of through the descriptor.
unique_fd take_signals() {
  sigset_t watched;
  ::sigemptyset(&watched);
  for (const int number : {SIGTERM, SIGINT, SIGHUP}) ::sigaddset(&watched, number);
  auto blocked = watched;
  for (const int number : {SIGPIPE, SIGXFSZ}) ::sigaddset(&blocked, number);
  ::pthread_sigmask(SIG_BLOCK, &blocked, nullptr);
  // The shell ignores these in what it starts in the background, and jobs would inherit that.
  for (const int number : {SIGINT, SIGQUIT}) {
    if (is_ignored(number)) ::signal(number, SIG_DFL);
  }
  return unique_fd{checked(::signalfd(-1, &watched, SFD_CLOEXEC), "listen for signals")};
}

std::string take_variable(const char* name) {
  const char* value = std::getenv(name);
  std::string kept = value != nullptr ? value : "";
  ::unsetenv(name);
  return kept;
}

/// Where a node's `workdir` is on this machine.
std::filesystem::path place_of(const std::string& workdir) {
  if (workdir.empty()) return {};
  const auto within = within_home(workdir);
  const char* home = std::getenv("HOME");
  return std::filesystem::absolute(within && home != nullptr ? home + *within : workdir);
}

/// Its thread reads the link and keeps the time; the work is done by an ordinary runtime.
class agent {
 public:
  agent() { fence_.extend_to(clock::now() + time_to_be_welcomed); }

  void serve() {
    const unique_fd program{
        checked(::open(own_program().program.c_str(), O_RDONLY | O_CLOEXEC), "read the program")};
    write_all(output_.get(), '\n' + std::string{agent_greeting} +
                                 agent_identity(content_hash(program.get())) + '\n');
    try {
      while (!why_leaving_) listen();
    } catch (const std::exception& error) {
      why_leaving_ = "its agent failed: " + explain(error);
    }
    // The host must not take what becomes of the workers now for their verdicts.
    const auto last_bytes = wire_->end_with(encode_note(goodbye{*why_leaving_}));
    if (fence_.end() == never) fence_.extend_to(clock::now() + node_timeout_);
    runtime_.reset();
    write_all(output_.get(), last_bytes);
  }

 private:
  void listen() {
    using std::chrono::milliseconds;
    std::array ready{pollfd{input_.get(), POLLIN, 0}, pollfd{signals_.get(), POLLIN, 0}};
    const auto left = std::clamp<duration>(std::min(next_beat_, fence_.end()) - clock::now(), {},
                                           std::chrono::hours{1});
    ::poll(ready.data(), ready.size(), static_cast<int>(ceil<milliseconds>(left).count()));
    if (signalfd_siginfo got{};
        ready[1].revents != 0 && ::read(ready[1].fd, &got, sizeof got) > 0) {
      const auto signal = static_cast<int>(got.ssi_signo);
      wire_->note(0, encode_note(agent_note{signal_note{signal}}));
      why_leaving_ = std::string{"its agent was sent SIG"} + ::sigabbrev_np(signal);
      return;
    }
    if (clock::now() >= fence_.end()) {
      why_leaving_ = "its agent heard nothing from the host for " + format_duration(node_timeout_);
      return;
    }
    if (ready[0].revents != 0) read_link();
    if (clock::now() >= next_beat_) beat();
  }

  void read_link() {
    const auto count = ::read(input_.get(), buffer_.data(), buffer_.size());
    if (count > 0)
      return wire_->take_in({buffer_.data(), static_cast<std::size_t>(count)}, listener_);
    if (count == 0 || (errno != EAGAIN && errno != EINTR)) why_leaving_ = "its agent's input ended";
  }

  void beat() {
    const auto now = clock::now();
    next_beat_ = later(now, heartbeat_interval(node_timeout_));
    if (agent_) agent_->update_tally();
    copies_.keep_fresh(now);
    wire_->note(0, encode_note(agent_note{heartbeat{now.time_since_epoch(), round_trip_}}));
  }

  void on_note(const host_note& note) {
    std::visit(
        overloaded{[&](const welcome& settings) { start_runtime(settings); },
                   [&](const heartbeat& echo) { on_echo(time_point{echo.stamp}); },
                   [&](link_order order) { obey(order); },
                   [](const auto& /*other*/) { throw protocol_error{"a note has no stream"}; }},
        note);
  }

  void start_runtime(const welcome& settings) {
    node_timeout_ = settings.node_timeout;
    const auto workdir = place_of(settings.workdir);
    for (const auto& [name, value] : settings.environment) ::setenv(name.c_str(), value.c_str(), 1);
    facts_ = allowance(settings);
    runtime_options options{.slots = facts_->slots,
                            .mechanism = settings.mechanism,
                            .max_message_bytes = settings.limits.bytes,
                            .max_message_depth = settings.limits.depth,
                            .start_timeout = settings.start_timeout,
                            .share_slots = settings.share_slots,
                            .start = settings.start,
                            .pass_through = true,
                            .memory_budget = facts_->memory_budget,
                            .offer_jobserver = settings.offer_jobserver};
    if (settings.wants_events) {
      options.on_event = [wire = wire_](const worker_event& event) {
        wire->note(0, encode_note(event));
      };
    }
    const auto core = core_of(runtime_.emplace(std::move(options)));
    core->tag = settings.runtime;
    auto found = runtime_->probe();
    if (!found) {
      why_leaving_ = std::move(found.error().message);
      return;
    }
    facts_->enforcement = std::move(*found);
    core->router()->set_host(wire_);
    agent_ =
        std::make_shared<agent_context>(core, wire_, workdir, std::filesystem::absolute(scratch_));
    beat();
  }

  void on_echo(time_point sent_at) {
    if (sent_at < resumed_at_) return;
    const auto took = clock::now() - sent_at;
    round_trip_ = facts_ ? took : round_trip_ + (took - round_trip_) / 4;
    fence_.extend_to(later(sent_at, node_timeout_));
    if (std::exchange(is_paused_, false)) runtime_->resume();
    if (!facts_) return;
    beat();  // The host now learns of the round trip.
    wire_->note(0, encode_note(*std::exchange(facts_, std::nullopt)));
  }

  /// A resume may have been long on its way, so workers go on only after the next echo.
  void obey(link_order order) {
    if (order == link_order::pause) {
      runtime_->pause();
      is_paused_ = true;
      resumed_at_ = next_beat_ = never;
      fence_.extend_to(never);
    } else if (order == link_order::resume) {
      resumed_at_ = clock::now();
      fence_.extend_to(later(resumed_at_, node_timeout_));
      beat();
    } else if (order == link_order::cut_graces_short) {
      agent_->core->cut_graces_short();
    } else {
      why_leaving_ = "it was asked to leave";
    }
  }

  const unique_fd input_ = take_link_end(agent_input);
  const unique_fd output_ = take_link_end(agent_output);
  const unique_fd signals_ = take_signals();
  const std::string scratch_ = take_variable(scratch_variable);
  cached_copies copies_{take_variable(cache_variable)};
  std::string buffer_ = std::string(std::size_t{128} << 10U, '\0');
  reactor events_;
  const std::shared_ptr<multiplexer> wire_ = std::make_shared<multiplexer>(output_.get(), events_);
  const multiplexer::listener listener_{
      [this](std::string_view body) { on_note(parse_host_note(body)); },
      [this](std::shared_ptr<multiplexer::lane> lane, std::string_view purpose) {
        (purpose == for_run ? serve_run : serve_lease)(agent_, std::move(lane));
      }};

  std::optional<runtime> runtime_;
  std::shared_ptr<agent_context> agent_;
  /// Until the host has been told.
  std::optional<node_facts> facts_;
  duration node_timeout_ = time_to_be_welcomed;
  fencing_timer fence_;
  time_point next_beat_ = never;
  duration round_trip_{};
  bool is_paused_ = false;
  time_point resumed_at_{};
  std::optional<std::string> why_leaving_;
};

}  // namespace

void run_agent() {
  // A launcher such as srun passes on what was meant for the host alone.
  for (const char* name : {spawner_variable, "PWD", "MAKEFLAGS", "MFLAGS", "BULKHEAD_MEMORY"}) {
    ::unsetenv(name);
  }
  try {
    agent serving;
    serving.serve();
    std::_Exit(0);
  } catch (const std::exception& error) {
    write_all(STDERR_FILENO, "bulkhead: " + explain(error) + '\n');
  }
  std::_Exit(1);
}

}  // namespace bulkhead::internal
