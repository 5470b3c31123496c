#pragma once

#include <sys/types.h>

#include <csignal>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <variant>

#include <bulkhead/init.hpp>

#include "libcore/cgroup/probe.hpp"
#include "libcore/wire/crash_trigger.hpp"
#include "libcore/wire/options.hpp"
#include "libcore/wire/records.hpp"

// What the host and its spawner say to each other. A struct travels as its fields, in their order.
namespace bulkhead::internal {

/// The spawner's first packet, in this form for ever. The number covers these messages, the frames
/// and the layout of a channel: raise it with any change to them.
inline constexpr std::string_view greeting_prefix = "bulkhead protocol ";
inline constexpr std::string_view greeting = "bulkhead protocol 3";

using job_id = std::uint64_t;

/// For the workers launched from now on. Brings the environment and the working directory.
struct environment_order {
  mode_t umask = 0;
};

/// Brings a descriptor that unconfined commands get under this number, from now on.
struct passing_order {
  int number = 0;
};

enum class process_group : std::uint8_t {
  own,    ///< A new one that the worker leads. It gives up the terminal.
  hosts,  ///< The host's, to share its terminal.
  apart,  ///< A new one that it does not lead, so that it can still start a session.
};

/// Brings the descriptors named in `launch_file`.
struct launch_order {
  job_id id = 0;
  /// The run's options, without the trace and the paths to allow, which may not fit a packet.
  run_options options = no_options();
  bulkhead::mechanism mechanism = mechanism::none;
  /// What `RLIMIT_DATA` allows beyond the cap.
  std::size_t data_allowance = 0;
  process_group group = process_group::own;
  pid_t hosts_group = 0;
  /// The signals that it starts out ignoring.
  std::vector<int> ignored_signals{};
  /// The signal that begins its grace period when it has used up its CPU time.
  int stop_signal = SIGTERM;
  start_method start = start_method::automatic;
  /// How long loading the program may take, if the worker does that.
  duration start_timeout{};
  /// Answer with a `started_notice`.
  bool announce = false;
  bool is_command = false;
  std::size_t file_count = 0;
  /// For a command: the pipe of the jobserver that its run offers, if any, and its -j.
  std::string jobserver{};
  std::size_t jobserver_jobs = 0;
  /// For a command: the offer of shared slots to put in its environment, if there is one.
  std::string slot_offer{};
  /// A copy of the encoded command in its channel, for a `direct_start`. If empty, it is forked.
  std::string command{};
  static constexpr std::size_t longest_command = 4096;
};

/// The standard streams of a worker that gets none are /dev/null.
enum launch_file : std::uint8_t { channel_file, wakeup_file, stdout_file, stderr_file, stdin_file };

struct stop_order {
  /// 0 for all workers that are in their grace period.
  job_id id = 0;
  /// Begins the worker's grace, if it has one. SIGKILL ends it at once.
  int signal = 0;
};

/// An idle worker's memory need not be sampled often.
struct idle_order {
  job_id id = 0;
  bool idle = false;
};

struct pause_order {
  bool paused = false;
};

using order = std::variant<configure_order, environment_order, passing_order, launch_order,
                           stop_order, idle_order, pause_order>;

/// A worker begins, or has finished, loading the program. Its timeout does not count that.
struct loading_notice {
  job_id id = 0;
  bool loading = false;
};

struct started_notice {
  job_id id = 0;
  pid_t pid = 0;
  bool sampled = false;
  bulkhead::mechanism mechanism = mechanism::none;
  /// Memory that static initializers built.
  std::size_t inherited_bytes = 0;
};

enum class exceeded_limit : std::uint8_t { none, memory, outer_memory, cpu_time, processes };

/// Where a worker was when it failed, by its own account.
struct crash_site {
  crash_trigger trigger = crash_trigger::none;
  stack_trace backtrace{};
  /// For a bad access.
  std::uint64_t fault_address = 0;
  /// The failure of nested work that it threw.
  std::optional<failure> cause{};
};

/// How a worker ended. Sent once its whole tree is gone.
struct exit_report {
  /// 0 if the spawner itself gives up.
  job_id id = 0;
  /// It was never started, for this reason.
  std::optional<failure> refusal{};
  /// That reason is a lack of descriptors or processes, which another worker's end may relieve.
  bool short_of_resources = false;
  std::optional<int> exit_code{};
  std::optional<int> signal{};
  exceeded_limit exceeded = exceeded_limit::none;
  /// It had exited, or was being killed for exceeding a limit, before any stop arrived.
  bool ended_unasked = false;
  usage cost{};
  time_point ended_at{};
  bool dumped_core = false;
  std::optional<crash_site> crash{};
  /// Its direct start gave up, and nothing has run. It has to be launched again without `command`.
  bool needs_fork = false;
};

using notice = std::variant<probe_notice, loading_notice, started_notice, exit_report>;

std::string to_packet(const order& message);
std::string to_packet(const notice& message);
/// These throw `codec_error`.
order parse_order(std::string& packet);
notice parse_notice(std::string& packet);

}  // namespace bulkhead::internal
