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
#include "libcore/wire/options.hpp"
#include "libcore/wire/records.hpp"

// What the frames between the host and a worker carry.
namespace bulkhead::internal {

/// A task or behaviour as the host knows it.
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

/// The first frame to every worker.
struct opening {
  internal::target target{};
  detail::message_limits limits{};
  /// Serve one request and exit.
  bool single = false;
  /// Its run's.
  run_options options = no_options();
  /// A command may add paths to `confine`. One that a worker has asked for may not.
  bool may_widen = false;

  static auto fields(auto& x) {
    return std::tie(x.target, x.limits.bytes, x.limits.depth, x.single, x.options, x.may_widen);
  }
};

/// Applies to the requests that follow it. Plain data, since one precedes most lease calls.
struct call_terms {
  time_point deadline = never;
  duration timeout = duration::max();
  std::uint32_t method = 0;
  /// Non-zero for a bulk call, whose items after an error are answered without being run.
  std::uint32_t batch = 0;
  bool wants_progress = false;
  bool wants_diagnostics = false;
  bool wants_usage = false;
  bool spins = false;  ///< The caller answers within microseconds, so waiting may spin.

  bool operator==(const call_terms&) const = default;
};

/// A worker's `context::map`.
struct nested_request {
  internal::target target{};
  run_options options = no_options();
  std::vector<std::string> items{};

  static auto fields(auto& x) { return std::tie(x.target, x.options, x.items); }
};

struct nested_reply {
  std::optional<failure> error{};
  std::vector<std::string> values{};

  static auto fields(auto& x) { return std::tie(x.error, x.values); }
};

/// Plain data, since one precedes each reply to a warm item.
struct request_cost {
  duration wall{};
  duration cpu{};
  duration system_cpu{};
  std::size_t peak_bytes = 0;

  usage as_usage() const {
    return {.wall = wall, .cpu = cpu, .peak_bytes = peak_bytes, .system_cpu = system_cpu};
  }
};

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

/// What workers on a node have written to the streams that they would share with the host here.
struct passed_output {
  bool is_stderr = false;
  std::string bytes{};

  static auto fields(auto& x) { return std::tie(x.is_stderr, x.bytes); }
};

/// What a caller hears besides rows and replies. Only the first two can come from a worker.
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

/// Says which item of a bulk call an event of its worker's belongs to.
inline void set_index(side_event& event, std::size_t index) {
  std::visit(
      [&](auto& any) {
        if constexpr (requires { any.index; }) any.index = index;
      },
      event);
}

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
