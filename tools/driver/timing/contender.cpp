#include "tools/driver/timing/contender.hpp"

#include <algorithm>
#include <array>

#include <fmt/format.h>

#include "tools/common/io.hpp"
#include "tools/common/text.hpp"

namespace bulkhead::tools {
namespace {

using values_by_name = std::map<std::string, std::string>;

constexpr auto list_usage = "it takes a name and its values; write it like -L level 1,6,9";

std::size_t find_parameter(const std::string& line, std::size_t from = 0) {
  const auto at = line.find("{n}", from);
  return at != line.npos && at > 0 && line[at - 1] == '$' ? find_parameter(line, at + 1) : at;
}

/// In one pass, so that a value that looks like a placeholder stays as it is.
std::string with_values(const std::string& line, const values_by_name& values) {
  std::string filled;
  for (std::size_t at = 0; at < line.size(); ++at) {
    const auto end = line[at] == '{' ? line.find('}', at) : line.npos;
    const auto found =
        end == line.npos ? values.end() : values.find(line.substr(at + 1, end - at - 1));
    if (found == values.end()) {
      filled += line[at];
    } else {
      filled += found->second;
      at = end;
    }
  }
  return filled;
}

std::string in_brackets(const values_by_name& values) {
  std::vector<std::string> parts;
  for (const auto& [name, value] : values) parts.push_back(fmt::format("{} = {}", name, value));
  return parts.empty() ? "" : " (" + joined(parts, ", ") + ")";
}

/// A backslash protects a comma or another backslash.
std::vector<std::string> split_values(std::string_view list) {
  std::vector<std::string> values(1);
  for (; !list.empty(); list.remove_prefix(1)) {
    if (list.front() == ',') {
      values.emplace_back();
      continue;
    }
    if (list.starts_with("\\,") || list.starts_with("\\\\")) list.remove_prefix(1);
    values.back() += list.front();
  }
  return values;
}

/// Counts either the `lines` as they were typed or all that the lists make of them.
std::string untimed_line_for(std::size_t index, const std::vector<std::string>& given,
                             const char* option, std::size_t lines, std::size_t all) {
  if (given.empty()) return {};
  if (given.size() == 1 || given.size() == lines || given.size() == all) {
    return given[index % given.size()];
  }
  throw user_error{
      fmt::format("{} is given {} times for {} command{}; give it once, or once for each", option,
                  given.size(), all, all == 1 ? "" : "s")};
}

}  // namespace

std::string contender::name() const { return line + in_brackets(unseen); }

std::string contender::short_name(std::size_t columns) const {
  const auto whole = printable(line);
  const auto cut = shortened(whole, columns);
  return cut + printable(in_brackets(cut == whole ? unseen : parameters));
}

bool contender::has_ladder() const {
  return std::ranges::any_of(std::array{&line, &setup, &prepare, &cleanup},
                             [](const auto* text) { return find_parameter(*text) != text->npos; });
}

contender contender::at(std::optional<std::size_t> n) const {
  auto filled = *this;
  if (!n) return filled;
  const auto value = std::to_string(*n);
  filled.parameters["n"] = value;
  if (find_parameter(line) == line.npos) filled.unseen["n"] = value;
  for (auto* text : {&filled.line, &filled.setup, &filled.prepare, &filled.cleanup}) {
    for (auto at = find_parameter(*text); at != text->npos; at = find_parameter(*text, at)) {
      text->replace(at, 3, value);
    }
  }
  return filled;
}

void contender_options::add_to(command_line& line) {
  const auto add = [&](const char* names, std::vector<std::string>& target, const char* help) {
    line.text(names, "CMD", help, [&target](const std::string& text) { target.push_back(text); });
  };
  add("-s,--setup", setups_, "run this, untimed, before each command's runs");
  add("-p,--prepare", prepares_, "run this, untimed, before each run");
  add("-c,--cleanup", cleanups_, "run this, untimed, after each command's runs");
  line.text("-L,--parameter-list", "NAME A,B", "measure each command with each value for {NAME}",
            [this](const std::string& text) { add_list(text); });
}

std::vector<std::string> contender_options::with_lists_joined(
    const std::vector<std::string>& given) {
  std::vector<std::string> words;
  const auto options_end = std::ranges::find(given, "--");
  for (auto next = given.begin(); next != given.end(); ++next) {
    words.push_back(*next);
    if ((*next == "-L" || *next == "--parameter-list") && options_end - next > 2) {
      // No argument can hold a NUL.
      words.push_back(next[1] + '\0' + next[2]);
      next += 2;
    }
  }
  return words;
}

void contender_options::add_list(const std::string& text) {
  const auto gap = text.find('\0');
  const auto name = text.substr(0, gap);
  if (gap == text.npos || name.empty() || name.find_first_of("{},=") != name.npos) {
    throw user_error{list_usage};
  }
  if (std::ranges::any_of(lists_, [&](const auto& list) { return list.first == name; })) {
    throw user_error{"'" + name + "' has two lists; join them, or rename one"};
  }
  lists_.emplace_back(name, split_values(std::string_view{text}.substr(gap + 1)));
}

std::vector<contender> contender_options::contenders(const std::vector<std::string>& lines) const {
  constexpr std::size_t most = 100'000;
  auto count = lines.size();
  for (const auto& list : lists_) {
    count *= list.second.size();
    if (count > most) {
      throw user_error{fmt::format("the -L lists make over {} commands; shorten them", most)};
    }
  }
  std::vector<contender> all;
  for (std::size_t index = 0; index < count; ++index) {
    auto& one = all.emplace_back(
        contender{lines[index % lines.size()],
                  untimed_line_for(index, setups_, "--setup", lines.size(), count),
                  untimed_line_for(index, prepares_, "--prepare", lines.size(), count),
                  untimed_line_for(index, cleanups_, "--cleanup", lines.size(), count)});
    auto rest = index / lines.size();
    for (const auto& [name, values] : lists_) {
      const auto& value = one.parameters[name] = values[rest % values.size()];
      if (one.line.find('{' + name + '}') == one.line.npos) one.unseen[name] = value;
      rest /= values.size();
    }
    for (auto* text : {&one.line, &one.setup, &one.prepare, &one.cleanup}) {
      *text = with_values(*text, one.parameters);
    }
  }
  return all;
}

}  // namespace bulkhead::tools
