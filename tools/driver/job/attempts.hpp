#pragma once

#include <chrono>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include <bulkhead/run_options.hpp>

namespace bulkhead::tools {

/// The limits of a job that its `usage` does not show.
struct time_limits {
  std::optional<std::chrono::nanoseconds> timeout{};
  std::optional<std::chrono::nanoseconds> cpu_time{};

  static time_limits of(const run_options& options) { return {options.timeout, options.cpu_time}; }
};

/// Sets a row's field, and its sibling in base 64 if the bytes are not UTF-8.
void put_bytes(nlohmann::ordered_json& row, const std::string& field, const std::string& bytes);
/// Adds `limit` and `limit_s` to a row, if a limit is what ended the attempt.
void put_limit(nlohmann::ordered_json& row, const failure& error, const time_limits& limits);

/// What is kept of the attempts before a job's last. What they leave behind can make a later one
/// fail for another reason, which would hide the true one.
class earlier_attempts {
 public:
  /// Takes what the running attempt writes to stderr.
  void take_stderr(std::string_view bytes);
  /// The running attempt has failed, and another follows.
  void add(const rerun_event& ended);

  /// The cap that the latest attempt to be killed at one had; 0 if none was.
  std::size_t cap_reached() const { return cap_reached_; }
  /// The first attempt that failed otherwise than the last, for a message; or nothing. One that was
  /// killed at its cap does not count.
  std::string other_failure(const failure& last) const;
  /// Adds `earlier_attempts` to a row, if there are any.
  void put_into(nlohmann::ordered_json& row, const time_limits& limits) const;

 private:
  struct attempt {
    failure error;
    usage cost;
    std::string stderr_end;
  };

  std::vector<attempt> kept_;
  std::string stderr_end_;
  std::size_t cap_reached_ = 0;
};

}  // namespace bulkhead::tools
