#include <algorithm>
#include <array>
#include <cctype>
#include <cmath>
#include <cstdio>
#include <span>

#include <bulkhead/units.hpp>

namespace bulkhead {
namespace {

struct unit {
  std::string_view name;
  long double scale;
};

constexpr long double kib = 1024;
constexpr std::array size_prefixes{unit{"k", kib}, unit{"m", kib* kib}, unit{"g", kib* kib* kib},
                                   unit{"t", kib* kib* kib* kib}};
constexpr std::array time_units{unit{"ns", 1},     unit{"us", 1e3},   unit{"ms", 1e6},
                                unit{"s", 1e9},    unit{"m", 60e9},   unit{"min", 60e9},
                                unit{"h", 3600e9}, unit{"d", 86400e9}};
constexpr long double largest = 9e18;  // Just inside a signed 64-bit integer.

void skip_spaces(std::string_view& rest) {
  while (rest.starts_with(' ')) rest.remove_prefix(1);
}

/// Digits with at most one point. No sign, exponent or locale has a meaning here.
std::optional<long double> take_number(std::string_view& rest) {
  skip_spaces(rest);
  long double digits = 0;
  long double divisor = 1;
  bool any = false;
  bool fraction = false;
  for (; !rest.empty(); rest.remove_prefix(1)) {
    const char c = rest.front();
    if (c == '.' && !std::exchange(fraction, true)) continue;
    if (c < '0' || c > '9') break;
    any = true;
    if (divisor > largest) continue;
    digits = digits * 10 + (c - '0');
    if (fraction) divisor *= 10;
  }
  return any ? std::optional{digits / divisor} : std::nullopt;
}

std::string take_word(std::string_view& rest) {
  skip_spaces(rest);
  std::string word;
  for (; !rest.empty(); rest.remove_prefix(1)) {
    const char lower = static_cast<char>(rest.front() | ' ');
    if (lower < 'a' || lower > 'z') break;
    word += lower;
  }
  skip_spaces(rest);
  return word;
}

std::optional<long double> scale_of(std::string_view name, std::span<const unit> units) {
  const auto found = std::ranges::find(units, name, &unit::name);
  return found == units.end() ? std::nullopt : std::optional{found->scale};
}

std::optional<long double> size_scale(std::string_view word) {
  if (word.empty() || word == "b") return 1;
  const auto suffix = word.substr(1);
  if (!suffix.empty() && suffix != "b" && suffix != "i" && suffix != "ib") return std::nullopt;
  return scale_of(word.substr(0, 1), size_prefixes);
}

failure refuse(std::string_view text, std::string_view what, std::string why,
               std::string_view examples) {
  if (text.find(',') != std::string_view::npos) {
    why = "a comma is ambiguous, so use a point for a fraction and no separator for thousands";
  }
  return {.kind = failure_kind::invalid_request,
          .message = "'" + std::string{text} + "' is not a " + std::string{what} + ": " + why +
                     "; write it like " + std::string{examples}};
}

std::string three_digits(long double value, std::span<const unit> units) {
  const auto* best = &units.front();
  for (const auto& candidate : units) {
    if (std::abs(value) >= candidate.scale * 0.9995L) best = &candidate;
  }
  const auto scaled = static_cast<double>(value / best->scale);
  const int decimals = std::abs(scaled) >= 99.95 ? 0 : std::abs(scaled) >= 9.995 ? 1 : 2;
  std::array<char, 32> buffer{};
  std::snprintf(buffer.data(), buffer.size(), "%.*f", decimals, scaled);
  std::string text = buffer.data();
  if (decimals > 0) {
    while (text.ends_with('0')) text.pop_back();
    if (std::isdigit(static_cast<unsigned char>(text.back())) == 0) text.pop_back();
  }
  return text + ' ' + std::string{best->name};
}

}  // namespace

result<std::size_t> parse_size(std::string_view text) {
  const auto refused = [&](std::string why) {
    return refuse(text, "size", std::move(why), "64M, 1.5G or 512MiB");
  };
  auto rest = text;
  const auto number = take_number(rest);
  if (!number) return refused("it does not start with a number");
  const auto word = take_word(rest);
  const auto scale = size_scale(word);
  if (!scale) return refused("unknown unit '" + word + "'");
  if (!rest.empty()) return refused("it goes on after the number and its unit");
  if (*scale == 1 && *number != std::floor(*number)) return refused("a fraction needs a unit");
  if (!(*number * *scale <= largest)) return refused("it is too large");
  return static_cast<std::size_t>(std::llround(*number * *scale));
}

result<std::chrono::nanoseconds> parse_duration(std::string_view text) {
  const auto refused = [&](std::string why) {
    return refuse(text, "duration", std::move(why), "250ms, 10s, 5m or 1h30m");
  };
  auto rest = text;
  long double total = 0;
  bool first = true;
  do {
    const auto number = take_number(rest);
    if (!number) return refused("a number is missing");
    auto word = take_word(rest);
    if (word.empty() && first && rest.empty()) word = "s";
    if (word.empty()) return refused("a part of it has no unit");
    const auto scale = scale_of(word, time_units);
    if (!scale) return refused("unknown unit '" + word + "'");
    total += *number * *scale;
    first = false;
  } while (!rest.empty());
  if (!(total <= largest)) return refused("it is too long");
  return std::chrono::nanoseconds{std::llround(total)};
}

std::string format_size(std::size_t bytes) {
  static constexpr std::array units{
      unit{"B", 1}, unit{"KiB", size_prefixes[0].scale}, unit{"MiB", size_prefixes[1].scale},
      unit{"GiB", size_prefixes[2].scale}, unit{"TiB", size_prefixes[3].scale}};
  return three_digits(static_cast<long double>(bytes), units);
}

std::string format_duration(std::chrono::nanoseconds duration) {
  static constexpr std::array units{unit{"ns", 1},  unit{"us", 1e3},   unit{"ms", 1e6},
                                    unit{"s", 1e9}, unit{"min", 60e9}, unit{"h", 3600e9}};
  if (duration.count() == 0) return "0 s";
  return three_digits(static_cast<long double>(duration.count()), units);
}

}  // namespace bulkhead
