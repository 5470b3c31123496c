#include "tools/driver/report/cause.hpp"

#include <algorithm>
#include <array>
#include <cctype>

#include <fmt/format.h>

namespace bulkhead::tools::reporting {
namespace {

using namespace std::string_view_literals;

constexpr auto npos = std::string_view::npos;
constexpr std::size_t longest_line = 2048;
/// Stands for whatever differs from job to job.
constexpr char wildcard = '\1';

bool is_letter_or_digit(char c) {
  return std::isalnum(static_cast<unsigned char>(c)) != 0 || (c & 0x80) != 0;
}

bool is_in_word(char c) { return is_letter_or_digit(c) || "_./-~+%\1"sv.find(c) != npos; }

std::string without_colours(std::string_view line) {
  std::string plain;
  for (std::size_t at = 0; at < line.size(); ++at) {
    const auto end =
        line.substr(at).starts_with("\x1b[") ? line.find_first_not_of("0123456789;", at + 2) : npos;
    if (end != npos && (line[end] == 'm' || line[end] == 'K')) {
      at = end;
    } else {
      plain += line[at];
    }
  }
  return plain;
}

/// Indented lines are stack frames or quoted source.
bool sounds_like_an_error(std::string line) {
  if (line.front() == ' ' || line.front() == '\t') return false;
  for (char& c : line) c = static_cast<char>(std::tolower(static_cast<unsigned char>(c)));
  static constexpr std::array signs{"error"sv,   "exception"sv, "fatal"sv,       "panic"sv,
                                    "fail"sv,    "cannot"sv,    "denied"sv,      "invalid"sv,
                                    "no such"sv, "not found"sv, "unrecognized"sv};
  return std::ranges::any_of(signs, [&](auto sign) { return line.find(sign) != npos; });
}

/// Bit n of `spared` leaves the nth mention as it is.
std::string without_input(std::string_view text, std::string_view input, unsigned spared) {
  const auto base = input.substr(input.rfind('/') + 1);
  std::vector forms{input, base, base.substr(0, base.rfind('.'))};
  // The values of several lists are joined by spaces.
  for (auto rest = input; forms.size() < 8 && input.find(' ') != npos && !rest.empty();) {
    forms.push_back(rest.substr(0, rest.find(' ')));
    rest.remove_prefix(std::min(forms.back().size() + 1, rest.size()));
  }
  std::string masked;
  for (std::size_t at = 0; at < text.size();) {
    const auto is_here = [&](std::string_view form) {
      const auto end = at + form.size();
      return !form.empty() && text.substr(at).starts_with(form) &&
             (end == text.size() || !is_letter_or_digit(text[end]));
    };
    const bool may_start = at == 0 || !is_letter_or_digit(text[at - 1]);
    const auto form = may_start ? std::ranges::find_if(forms, is_here) : forms.end();
    if (form == forms.end()) {
      masked += text[at++];
      continue;
    }
    masked += (spared & 1U) != 0 ? *form : std::string_view{&wildcard, 1};
    spared >>= 1U;
    at += form->size();
  }
  return masked;
}

/// The length of the quotation that `text` starts with, or 0.
std::size_t quotation_in(std::string_view text) {
  using marks = std::pair<std::string_view, std::string_view>;
  for (const auto& [opening, closing] :
       {marks{"'", "'"}, marks{"\"", "\""}, marks{"‘", "’"}, marks{"`", "`"}, marks{"`", "'"}}) {
    const auto end = text.starts_with(opening) ? text.find(closing, opening.size()) : npos;
    if (end != npos) return end + closing.size();
  }
  return 0;
}

bool is_unit(std::string_view word) {
  static constexpr std::array units{"B"sv,  "KiB"sv, "MiB"sv, "GiB"sv,  "TiB"sv,  "kB"sv,
                                    "KB"sv, "MB"sv,  "GB"sv,  "ns"sv,   "us"sv,   "ms"sv,
                                    "s"sv,  "min"sv, "h"sv,   "byte"sv, "bytes"sv};
  return std::ranges::find(units, word) != units.end();
}

/// The words that do not vary, with one wildcard for each run of those that do.
std::string pattern_of(std::string_view text) {
  std::string pattern;
  while (!text.empty()) {
    const auto quoted = quotation_in(text);
    auto size = quoted;
    while (size < text.size() &&
           (is_in_word(text[size]) || (size > quoted && text[size] == '\''))) {
      ++size;
    }
    const auto word = text.substr(0, size);
    text.remove_prefix(std::max<std::size_t>(size, 1));
    if (word.empty()) continue;
    const bool follows_one = pattern.ends_with(wildcard);
    if (quoted == 0 && word.find_first_of("0123456789/\1") == npos) {
      if (!follows_one || !is_unit(word)) (pattern += word) += ' ';
    } else if (!follows_one) {
      pattern += wildcard;
    }
  }
  return pattern;
}

std::uint64_t cause_sparing(const job_record& job, std::string_view message,
                            std::string_view complaint, std::string_view input, unsigned spared) {
  // Bulkhead's own words quote the input only if it is the program.
  const auto own = without_input(message.substr(0, longest_line),
                                 job.status == "start_failed" ? input : ""sv, 0);
  // How a job took the signal that stopped it is not why it was stopped.
  const bool by_itself = job.status == "runtime_error";
  return std::hash<std::string>{}(fmt::format(
      "{}\n{}\n{}\n{}\n{}\n{}", job.earlier_cause, job.status,
      by_itself ? job.exit_code.value_or(-1) : -1, by_itself ? job.signal.value_or(-1) : -1,
      pattern_of(own), pattern_of(without_input(complaint, input, spared))));
}

}  // namespace

std::string telling_line(std::string_view stderr_text) {
  constexpr int lines_searched = 100;
  std::string last;
  for (int searched = 0; searched < lines_searched && !stderr_text.empty(); ++searched) {
    const auto start = stderr_text.find_last_of("\r\n") + 1;
    auto line = without_colours(stderr_text.substr(start, longest_line));
    stderr_text = stderr_text.substr(0, std::max<std::size_t>(start, 1) - 1);
    line.erase(line.find_last_not_of(" \t") + 1);
    if (line.empty()) continue;
    if (sounds_like_an_error(line)) return line;
    if (last.empty()) last = line.substr(line.find_first_not_of(" \t"));
  }
  return last;
}

std::uint64_t cause_of(const job_record& job, std::string_view message, std::string_view complaint,
                       std::string_view input) {
  return cause_sparing(job, message, complaint, input, 0);
}

std::vector<std::uint64_t> other_readings(const job_record& job) {
  std::vector<std::uint64_t> causes;
  for (unsigned spared = 1; spared < 8; ++spared) {
    causes.push_back(cause_sparing(job, job.message, job.complaint, job.input, spared));
  }
  std::erase(causes, job.cause);
  return causes;
}

}  // namespace bulkhead::tools::reporting
