#pragma once

#include <chrono>
#include <cstddef>
#include <string>
#include <string_view>

#include <bulkhead/result.hpp>

namespace bulkhead {

inline namespace literals {

constexpr std::size_t operator""_KiB(unsigned long long count) { return count << 10U; }
constexpr std::size_t operator""_MiB(unsigned long long count) { return count << 20U; }
constexpr std::size_t operator""_GiB(unsigned long long count) { return count << 30U; }

}  // namespace literals

/// The deadline that never passes.
inline constexpr auto no_deadline = std::chrono::steady_clock::time_point::max();

/// The deadline that lies `delay` from now; `no_deadline` if the clock cannot hold it.
template <class Rep, class Period>
std::chrono::steady_clock::time_point after(std::chrono::duration<Rep, Period> delay) {
  using seconds = std::chrono::duration<double>;
  const auto now = std::chrono::steady_clock::now();
  if (seconds{delay} >= seconds{no_deadline - now} - seconds{1}) return no_deadline;
  if (seconds{delay} <= -seconds{now.time_since_epoch()}) return {};
  return now + std::chrono::ceil<std::chrono::nanoseconds>(delay);
}

/// Reads "64M", "1.5G", "512MiB" or "64mb". Units are powers of 1024; a bare number is bytes.
result<std::size_t> parse_size(std::string_view text);

/// Reads "250ms", "10s", "5m" or "1h30m". A bare number is seconds.
result<std::chrono::nanoseconds> parse_duration(std::string_view text);

/// A size for people, to about three digits: "64 MiB", "1.5 GiB".
std::string format_size(std::size_t bytes);

/// A duration for people, to about three digits: "250 ms", "1.5 s".
std::string format_duration(std::chrono::nanoseconds duration);

}  // namespace bulkhead
