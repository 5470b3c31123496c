#include "tools/driver/job/attempts.hpp"

#include <fmt/format.h>

#include "tools/common/text.hpp"
#include "tools/common/verdicts.hpp"

namespace bulkhead::tools {
namespace {

/// These keep a row small whatever --retries says. Half of the attempts are the first ones.
constexpr std::size_t most_attempts_kept = 32;
constexpr std::size_t most_stderr_kept = 1_KiB;

double in_seconds(std::chrono::nanoseconds time) {
  return std::chrono::duration<double>{time}.count();
}

bool was_killed_at_cap(const failure& error) {
  return error.kind == failure_kind::memory_exceeded && error.detail.contains("cap_bytes");
}

std::string_view last_line_of(std::string_view text) {
  text = text.substr(0, text.find_last_not_of(" \t\r\n") + 1);
  return text.substr(text.find_last_of("\r\n") + 1);
}

/// Drops what was cut at the front: the rest of a line, or of a character if there is one line.
std::string without_cut_start(std::string_view text) {
  if (text.size() < most_stderr_kept) return std::string{text};
  const auto line_end = text.find('\n');
  if (line_end < text.find_last_not_of(" \t\r\n")) text.remove_prefix(line_end + 1);
  while (!text.empty() && (text.front() & 0xc0) == 0x80) text.remove_prefix(1);
  return std::string{text};
}

}  // namespace

void put_bytes(nlohmann::ordered_json& row, const std::string& field, const std::string& bytes) {
  row[field] = bytes;
  if (!is_utf8(bytes)) row[field + "_base64"] = to_base64(bytes);
}

void put_limit(nlohmann::ordered_json& row, const failure& error, const time_limits& limits) {
  const auto put = [&](const char* name, std::optional<std::chrono::nanoseconds> time = {}) {
    row["limit"] = name;
    if (time) row["limit_s"] = in_seconds(*time);
  };
  switch (error.kind) {
    case failure_kind::timeout:
      return is_deadline(error) ? put("deadline") : put("timeout", limits.timeout);
    case failure_kind::cpu_time_exceeded:
      return put("cpu_time", limits.cpu_time);
    case failure_kind::memory_exceeded:
      return put(was_killed_at_cap(error) ? "cap" : "outer_memory");
    case failure_kind::process_limit_exceeded:
      return put("processes");
    default:
      return;
  }
}

void earlier_attempts::take_stderr(std::string_view bytes) {
  stderr_end_ += bytes.substr(bytes.size() - std::min(bytes.size(), most_stderr_kept));
  stderr_end_.erase(0, stderr_end_.size() - std::min(stderr_end_.size(), most_stderr_kept));
}

void earlier_attempts::add(const rerun_event& ended) {
  if (was_killed_at_cap(ended.error)) cap_reached_ = ended.usage.cap_bytes;
  if (kept_.size() == most_attempts_kept) kept_.erase(kept_.begin() + most_attempts_kept / 2);
  kept_.push_back({ended.error, ended.usage, without_cut_start(std::exchange(stderr_end_, {}))});
}

std::string earlier_attempts::other_failure(const failure& last) const {
  const auto last_end = without_cut_start(stderr_end_);
  for (const auto& [error, cost, stderr_end] : kept_) {
    const auto words = last_line_of(stderr_end);
    const bool is_alike = error.kind == last.kind && error.exit_code == last.exit_code &&
                          error.signal == last.signal && words == last_line_of(last_end);
    if (is_alike || was_killed_at_cap(error)) continue;
    // The remedy is left to the last attempt's message.
    const auto verdict = fmt::format("attempt {} gave {}: {}", cost.attempts, to_string(error.kind),
                                     error.message.substr(0, error.message.find(';')));
    return words.empty() ? verdict : verdict + ": " + shortened(printable(words), 200);
  }
  return {};
}

void earlier_attempts::put_into(nlohmann::ordered_json& row, const time_limits& limits) const {
  for (const auto& [error, cost, stderr_end] : kept_) {
    nlohmann::ordered_json one{{"attempt", cost.attempts},
                               {"status", to_string(error.kind)},
                               {"exit_code", or_null(error.exit_code)},
                               {"signal", or_null(error.signal)},
                               {"message", error.message}};
    put_bytes(one, "stderr", stderr_end);
    if (cost.mechanism != mechanism::none) {
      one.update({{"wall_s", in_seconds(cost.wall)},
                  {"cpu_s", in_seconds(cost.cpu)},
                  {"peak_bytes", cost.peak_bytes}});
    }
    if (cost.cap_bytes > 0) one["cap_bytes"] = cost.cap_bytes;
    put_limit(one, error, limits);
    if (!cost.node.empty()) one["node"] = cost.node.str();
    row["earlier_attempts"].push_back(std::move(one));
  }
}

}  // namespace bulkhead::tools
