#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <tuple>
#include <utility>
#include <vector>

#include <bulkhead/detail/entry.hpp>
#include <bulkhead/run_options.hpp>

#include "libcore/os/file.hpp"
#include "libcore/wire/frame.hpp"
#include "libcore/wire/options.hpp"
#include "libcore/wire/records.hpp"
#include "libcore/wire/routing.hpp"

// The bodies of frames.
namespace bulkhead::internal {

/// A task or behaviour as its caller knows it.
struct target {
  detail::entry_kind kind = detail::entry_kind::task;
  std::string name{};
  std::string signature{};
  std::string version{};
  /// Name and signature. A call refers to a method by its position here.
  std::vector<std::pair<std::string, std::string>> methods{};

  static auto fields(auto& x) {
    return std::tie(x.kind, x.name, x.signature, x.version, x.methods);
  }
};

/// Comes before the first request. From a worker, only the target and the options count.
struct opening {
  internal::target target{};
  detail::message_limits limits{};
  /// Serve one request and exit.
  bool single = false;
  run_options options = no_options();
  /// A command may add paths to `confine`. A nested command may not.
  bool may_widen = false;
  /// The `actor_address::runtime` of the actors that the worker can reach.
  std::uint32_t runtime = 0;
  /// Set if the worker also serves a mailbox.
  std::optional<actor_terms> actor{};

  static auto fields(auto& x) {
    return std::tie(x.target, x.limits.bytes, x.limits.depth, x.single, x.options, x.may_widen,
                    x.runtime, x.actor);
  }
};

/// A call's options. A header applies to all the requests that follow it, so it is sent only when
/// it changes. Between machines its deadline is the time that remains, counted from zero.
struct call_header {
  time_point deadline = never;
  std::optional<duration> timeout{};
  /// A position in the target's `methods`.
  std::uint32_t method = 0;
  /// Non-zero for a bulk call, whose items after an error are answered without being run.
  std::uint32_t batch = 0;
  bool wants_rows = false;
  bool wants_progress = false;
  bool wants_diagnostics = false;
  bool wants_cost = false;
  /// The caller answers within microseconds, so the worker may spin while it waits.
  bool spins = false;
  /// Null stands for the trace of the worker's own options.
  nlohmann::json trace{};

  /// What `run_options` and `call_options` have in common, except for the trace.
  static call_header of(const auto& options) {
    return {.deadline = options.deadline,
            .timeout = options.timeout,
            .wants_progress = options.on_progress != nullptr,
            .wants_diagnostics = options.on_diagnostic != nullptr};
  }

  bool has_time_limit() const { return timeout || deadline != never; }

  bool operator==(const call_header&) const = default;
  static auto fields(auto& x) {
    return std::tie(x.deadline, x.timeout, x.method, x.batch, x.wants_rows, x.wants_progress,
                    x.wants_diagnostics, x.wants_cost, x.spins, x.trace);
  }
};

inline constexpr duration longest_credible_cost = std::chrono::hours{24 * 365};

/// A `usage` as plain data, since one precedes each reply in a run.
struct call_cost {
  duration wall{};
  duration cpu{};
  duration system_cpu{};
  std::size_t peak_bytes = 0;
  // A worker does not know these. An agent does.
  std::size_t cap_bytes = 0;
  std::uint32_t leftovers_killed = 0;
  std::uint16_t attempts = 0;
  std::uint16_t mechanism = 0;

  static call_cost of(const usage& cost);
  /// Whatever the sender has claimed, the figures are safe to add up.
  usage as_usage() const;
};

/// What one argument adds to the size of a nested run, which the message size limit bounds.
inline std::size_t weight_in_nested_run(std::string_view argument) {
  return sizeof(std::uint64_t) + argument.size();
}

/// For the caller's `retry.when`. The failure names its item.
struct retry_question {
  failure error{};

  static auto fields(auto& x) { return std::tie(x.error); }
};

struct retry_answer {
  std::size_t index = 0;
  bool again = false;

  static auto fields(auto& x) { return std::tie(x.index, x.again); }
};

/// What workers on a node have written to stdout or stderr, for the host to print on its own.
struct passed_output {
  bool is_stderr = false;
  std::string bytes{};

  static auto fields(auto& x) { return std::tie(x.is_stderr, x.bytes); }
};

/// What a caller receives besides rows and replies. Only the first two can come from a worker.
using side_event =
    std::variant<progress, diagnostic, output_chunk, retry_question, rerun_event, passed_output>;

/// Passes an event to the sink that `options` has for it, if any. A question gets its answer.
std::optional<retry_answer> dispatch(const side_event& event, const auto& options) {
  if (const auto* step = std::get_if<progress>(&event)) {
    if (options.on_progress) options.on_progress(*step);
  } else if (const auto* note = std::get_if<diagnostic>(&event)) {
    if (options.on_diagnostic) options.on_diagnostic(*note);
  } else if constexpr (requires { options.retry; }) {
    if (const auto* asked = std::get_if<retry_question>(&event)) {
      return retry_answer{asked->error.index.value_or(0), options.retry.when(asked->error)};
    }
    if (const auto* rerun = std::get_if<rerun_event>(&event)) {
      if (options.on_rerun) options.on_rerun(*rerun);
    } else if (options.on_output) {
      options.on_output(std::get<output_chunk>(event));
    }
  }
  return std::nullopt;
}

/// Marks an event as belonging to one item of a run or a bulk call.
inline void set_index(side_event& event, std::size_t index) {
  std::visit(
      [&](auto& any) {
        if constexpr (requires { any.index; }) any.index = index;
      },
      event);
}

/// Throws `codec_error` unless the failure is of a known kind.
void check_verdict(const failure& verdict);
/// What a `reply` or an `error` frame holds. Throws `codec_error`.
result<std::string> take_answer(frame& received, const detail::message_limits& limits);

/// Gathers frames that leave together, for another machine or another actor system.
class frame_writer {
 public:
  void send(frame_kind kind, call_id call = no_call, std::string_view body = {}) {
    append_frame(bytes_, kind, call, body);
  }
  void send_encoded(frame_kind kind, call_id call, const auto& value) {
    send(kind, call, detail::encode(value, own_limits));
  }
  void send_answer(call_id call, const result<std::string>& answer);

  std::size_t queued_bytes() const { return bytes_.size(); }
  std::string take_bytes() { return std::exchange(bytes_, {}); }

 private:
  std::string bytes_;
};

}  // namespace bulkhead::internal

namespace bulkhead::detail {

template <>
struct record<progress> {
  static auto fields(auto& x) { return std::tie(x.phase, x.current, x.total, x.elapsed, x.index); }
};

template <>
struct record<diagnostic> {
  static auto fields(auto& x) {
    return std::tie(x.severity, x.message, x.file, x.line, x.column, x.index);
  }
};

template <>
struct record<output_chunk> {
  static auto fields(auto& x) { return std::tie(x.index, x.is_stderr, x.bytes, x.attempt); }
};

template <>
struct record<rerun_event> {
  static auto fields(auto& x) {
    return std::tie(x.index, x.error, x.usage, x.usage.attempts, x.usage.cap_bytes);
  }
};

}  // namespace bulkhead::detail
