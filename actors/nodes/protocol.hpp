#pragma once

#include <csignal>
#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <variant>

#include <bulkhead/enforcement.hpp>
#include <bulkhead/init.hpp>

#include "libcore/wire/messages.hpp"

// What a host and its agents say to each other. Both are the same program, so there are no versions
// to reconcile. No reading of a clock crosses, except to come back unchanged.
namespace bulkhead::internal {

/// The argument that makes `init` serve as an agent, and where that finds its link.
inline constexpr const char* agent_flag = "--bulkhead-agent";
inline constexpr int agent_input = 8;
inline constexpr int agent_output = 9;
/// Names the folder for jobs' private ones, which the shell removes after the agent.
inline constexpr const char* scratch_variable = "BULKHEAD_SCRATCH";
/// Lists the folders of the node's cache that the agent runs from, with colons between.
inline constexpr const char* cache_variable = "BULKHEAD_CACHED";

/// An agent's first line begins thus for ever, and goes on with `agent_identity`.
inline constexpr std::string_view agent_greeting = "bulkhead agent: ";
/// The protocol, the architecture and the build.
std::string agent_identity(std::string_view program_hash);

/// What a stream is for.
inline constexpr std::string_view for_run = "run";
inline constexpr std::string_view for_lease = "lease";

// Notes from the host, about the link.

struct welcome {
  duration node_timeout{};
  detail::message_limits limits{};
  bulkhead::mechanism mechanism = mechanism::automatic;
  start_method start = start_method::automatic;
  duration start_timeout{};
  std::optional<std::size_t> slots{};
  std::optional<std::size_t> memory_budget{};
  std::optional<double> memory_share{};
  std::map<std::string, std::string> environment{};
  std::string workdir{};
  bool offer_jobserver = false;
  bool wants_events = false;
  bool share_slots = false;
  double workers_per_cpu = 1;
  /// The host's `actor_address::runtime`.
  std::uint32_t runtime = 0;

  static auto fields(auto& x) {
    return std::tie(x.node_timeout, x.limits.bytes, x.limits.depth, x.mechanism, x.start,
                    x.start_timeout, x.slots, x.memory_budget, x.memory_share, x.environment,
                    x.workdir, x.offer_jobserver, x.wants_events, x.share_slots, x.workers_per_cpu,
                    x.runtime);
  }
};

/// The agent sends it, and the host sends it back. That lets the agent's workers live until
/// `node_timeout` after `stamp`, which the host knows to be no later than when it heard it.
struct heartbeat {
  duration stamp{};
  duration round_trip{};

  static auto fields(auto& x) { return std::tie(x.stamp, x.round_trip); }
};

enum class link_order : std::uint8_t { pause, resume, cut_graces_short, leave };

// Notes from the host, about one stream.

struct stop_note {
  failure reason{};
  /// What begins the grace; SIGKILL if there is none.
  int signal = 0;

  static auto fields(auto& x) { return std::tie(x.reason, x.signal); }
};

struct retire_note {
  duration grace{};

  static auto fields(auto& x) { return std::tie(x.grace); }
};

enum class lease_order : std::uint8_t { abandon, offer_slot, reclaim_slot, sample, more_rows };

/// Credit is in bytes, which would let a worker get far ahead of its sink with small rows. So the
/// host also asks for more each time that it has taken so many.
inline constexpr std::size_t rows_per_order = 4096;
inline constexpr std::size_t most_rows_ahead = 4 * rows_per_order;

using host_note = std::variant<welcome, heartbeat, link_order, stop_note, retire_note, lease_order>;

// Notes from the agent, about the link.

struct node_facts {
  std::size_t cpus = 0;
  std::size_t memory = 0;
  std::size_t slots = 0;
  std::optional<std::size_t> memory_budget{};
  bulkhead::enforcement enforcement{};
  /// The workers of a run that names no number.
  std::size_t usual_width = 0;

  static auto fields(auto& x) {
    return std::tie(x.cpus, x.memory, x.slots, x.memory_budget, x.enforcement, x.usual_width);
  }
};

/// Its part of a `runtime_snapshot`. It arrives before any outcome that it accounts for.
struct node_tally {
  std::size_t slots_held = 0;
  std::size_t peak_slots_held = 0;
  std::size_t queue_depth = 0;
  std::size_t memory_held = 0;
  std::size_t peak_memory_held = 0;
  std::uint64_t workers_started = 0;

  bool operator==(const node_tally&) const = default;
  static auto fields(auto& x) {
    return std::tie(x.slots_held, x.peak_slots_held, x.queue_depth, x.memory_held,
                    x.peak_memory_held, x.workers_started);
  }
};

/// It has been sent a signal to end. The goodbye follows only once its workers are gone.
struct signal_note {
  int signal = 0;

  static auto fields(auto& x) { return std::tie(x.signal); }
};

/// Its workers are gone, and it is about to be.
struct goodbye {
  std::string why{};

  static auto fields(auto& x) { return std::tie(x.why); }
};

// Notes from the agent, about a pool's worker.

struct ending_note {
  std::optional<failure> verdict{};
  usage cost{};

  static auto fields(auto& x) { return std::tie(x.verdict, x.cost); }
};

struct worker_gauges {
  std::optional<std::size_t> resident_bytes{};
  std::uint64_t backpressure_waits = 0;

  bool operator==(const worker_gauges&) const = default;
  static auto fields(auto& x) { return std::tie(x.resident_bytes, x.backpressure_waits); }
};

enum class slot_news : std::uint8_t {
  awaited,  ///< Runs hold the node's slots, and it is in the queue for one.
  granted,
  wanted,  ///< Other work needs the slot that it has offered.
};

using agent_note = std::variant<node_facts, heartbeat, node_tally, worker_event, goodbye,
                                ending_note, worker_gauges, slot_news, signal_note>;

/// A failure or a trace that would not fit into a note loses what it must.
std::string encode_note(host_note note);
std::string encode_note(agent_note note);
/// These throw `codec_error`.
host_note parse_host_note(std::string_view body);
agent_note parse_agent_note(std::string_view body);

// Frames that only a node's stream carries.

/// What an agent needs to know besides the `opening`.
struct node_settings {
  /// The host's working directory.
  std::string directory{};
  /// For a run.
  bool needs_directory = true;
  duration hands_back_after{};
  /// What begins a worker's grace when the node itself finds that a time limit has passed.
  int stop_signal = SIGTERM;
  /// For a pool's worker.
  duration start_timeout{};
  /// Set if the pool wants a sample with each reply; it is the pool's ceiling, or 0.
  std::optional<std::size_t> sampled_up_to{};

  static auto fields(auto& x) {
    return std::tie(x.directory, x.needs_directory, x.hands_back_after, x.stop_signal,
                    x.start_timeout, x.sampled_up_to);
  }
};

/// Begins a stream. The options lose what only the host acts on.
void send_opening(frame_writer& to, const target& wanted, run_options options,
                  const node_settings& settings, const std::optional<actor_terms>& actor = {});
std::string path_of_directory(int descriptor);

/// Converts a deadline to the time that remains, counted from zero, and back.
time_point as_remaining(time_point deadline);
time_point from_remaining(time_point remaining);

}  // namespace bulkhead::internal
