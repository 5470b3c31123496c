#include "libcore/jobserver/make_flags.hpp"

#include <algorithm>
#include <charconv>
#include <vector>

namespace bulkhead::internal {
namespace {

/// Still escaped: a backslash protects the next character.
std::vector<std::string_view> words_of_flags(std::string_view flags) {
  std::vector<std::string_view> words;
  for (std::size_t start = 0, at = 0; at <= flags.size(); ++at) {
    if (at + 1 < flags.size() && flags[at] == '\\') {
      ++at;
    } else if (at == flags.size() || flags[at] == ' ') {
      if (at > start) words.push_back(flags.substr(start, at - start));
      start = at + 1;
    }
  }
  return words;
}

std::string unescaped(std::string_view word) {
  std::string text;
  for (std::size_t at = 0; at < word.size(); ++at) {
    text += word[word[at] == '\\' && at + 1 < word.size() ? ++at : at];
  }
  return text;
}

/// Before 4.2, make used the second name.
bool names_jobserver(std::string_view word) {
  return word.starts_with("--jobserver-auth=") || word.starts_with("--jobserver-fds=");
}

}  // namespace

std::optional<jobserver_flags> find_jobserver(std::string_view flags) {
  jobserver_flags found;
  for (const auto word : words_of_flags(flags)) {
    if (word == "--") break;  // Variables follow.
    if (names_jobserver(word)) found.address = unescaped(word.substr(word.find('=') + 1));
    if (word.starts_with("-j"))
      std::from_chars(word.data() + 2, word.data() + word.size(), found.jobs);
  }
  return found.address.empty() ? std::nullopt : std::optional{found};
}

std::string with_jobserver(std::string_view flags, const jobserver_flags& server) {
  std::string text;
  std::string variables;
  for (const auto word : words_of_flags(flags)) {
    if (names_jobserver(word)) continue;
    if (word == "--" || !variables.empty()) {
      (variables += ' ') += word;
      continue;
    }
    if (word.starts_with("-j")) continue;
    // A first word that has no space before it is a cluster of one-letter options.
    text += (text.empty() && !word.starts_with('-') ? "" : " ") + std::string{word};
  }
  text += " -j" + std::to_string(server.jobs) + " --jobserver-auth=" + server.address;
  return text + variables;
}

std::string with_second_address(std::string flags, const std::string& path) {
  if (std::ranges::count(words_of_flags(flags), "--") == 0) flags += " --";
  return flags + " --jobserver-auth=fifo:" + path;
}

bool names_a_fifo(std::string_view flags) {
  return std::ranges::any_of(words_of_flags(flags), [](std::string_view word) {
    return word.starts_with("--jobserver-auth=fifo:");
  });
}

}  // namespace bulkhead::internal
