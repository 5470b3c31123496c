// Any words as the options of `measure` or as a rule of --halt give a result or a message, and any
// values that are written as a list of -L reach the command unchanged.

#include <algorithm>

#include <bulkhead/run_options.hpp>

#include "tests/fuzz/fuzz.hpp"
#include "tools/common/io.hpp"
#include "tools/driver/commands/foreign_options.hpp"
#include "tools/driver/control/halt_rule.hpp"
#include "tools/driver/timing/contender.hpp"

using namespace bulkhead::tools;

// The parser needs it for sizes like 80%, and the real one would bring the cgroup code along.
std::size_t bulkhead::usable_memory() { return std::size_t{1} << 30U; }

namespace {

std::vector<contender> contenders_for(const std::vector<std::string>& words) {
  command_line line{"", ""};
  contender_options options;
  options.add_to(line);
  answer_for_hyperfine(line);
  const auto lines = line.parse(contender_options::with_lists_joined(words), false);
  return lines && !lines->empty() ? options.contenders(*lines) : std::vector<contender>{};
}

void check_as_values(const std::vector<std::string>& values) {
  std::string list;
  for (const auto& value : values) {
    if (&value != &values.front()) list += ',';
    for (const char byte : value) list.append(byte == ',' || byte == '\\' ? 1 : 0, '\\') += byte;
  }
  if (list == "--") return;
  const auto all = contenders_for({"-L", "x", list, "<{x}>"});
  require(std::ranges::equal(all, values, [](const contender& one, const std::string& value) {
    return one.line == '<' + value + '>';
  }));
}

bool may_ask_for_help(const std::string& word) {
  return word.starts_with('-') && word.find('h') != std::string::npos;
}

}  // namespace

void fuzz(FuzzedDataProvider& input) {
  std::vector<std::string> words;
  while (words.empty() || (words.size() < 12 && input.remaining_bytes() > 0)) {
    std::erase(words.emplace_back(input.ConsumeRandomLengthString(24)), '\0');
  }
  check_as_values(words);
  try {
    if (words.size() == 1) halt_rule::parse(words.front());
    std::erase_if(words, may_ask_for_help);
    for (const auto& one : contenders_for(words)) {
      if (one.has_ladder()) require(!one.at(7).has_ladder());
    }
  } catch (const user_error& error) {
    require(*error.what() != '\0');
  }
}
