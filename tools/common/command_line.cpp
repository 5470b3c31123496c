#include "tools/common/command_line.hpp"

#include <algorithm>
#include <charconv>
#include <sstream>

#include <CLI/CLI.hpp>

#include <bulkhead/run_options.hpp>

#include "tools/common/io.hpp"
#include "tools/common/text.hpp"

namespace bulkhead::tools {
namespace {

template <class T>
T or_throw(result<T> parsed) {
  if (!parsed) throw user_error{parsed.error().message};
  return *parsed;
}

double share_in(const std::string& text) {
  double percent = 0;
  const char* const sign = &text.back();
  if (std::from_chars(text.data(), sign, percent).ptr != sign || !(percent > 0 && percent <= 100)) {
    throw user_error{"'" + text + "' is not a percentage above 0 and up to 100; write it like 80%"};
  }
  return percent / 100;
}

/// Its names, and beside them its description, wrapped to fit a narrow terminal.
std::string help_entry(const CLI::Option& option) {
  constexpr std::size_t margin = 27;
  constexpr std::size_t columns = 80;
  const auto& letters = option.get_snames();
  auto line = "  " + (letters.empty() ? "    " : '-' + letters.front() + ", ") + option.get_name() +
              (option.get_items_expected() > 0 ? ' ' + option.get_type_name() : "") + ' ';
  std::string text;
  std::istringstream words{option.get_description()};
  for (std::string word; words >> word;) {
    if (line.size() + 1 + word.size() > columns) text += std::exchange(line, {}) + '\n';
    line.resize(std::max(line.size(), margin), ' ');
    line += ' ' + word;
  }
  return text + line + '\n';
}

}  // namespace

std::size_t parse_count(const std::string& text, std::size_t least) {
  std::size_t number = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), number);
  if (error != std::errc{} || end != text.data() + text.size() || number < least) {
    throw user_error{"'" + text + "' is not a whole number from " + std::to_string(least) +
                     " up; write it like 4"};
  }
  return number;
}

command_line::command_line(std::string usage, std::string epilogue)
    : usage_{std::move(usage)}, epilogue_{std::move(epilogue)}, app_{std::make_unique<CLI::App>()} {
  app_->set_help_flag("-h,--help", "show this help");
}

command_line::~command_line() = default;

void command_line::answer_for(std::string_view tool, std::span<const foreign_option> table) {
  foreign_.emplace_back(tool, table);
}

void command_line::flag(const std::string& names, bool& target, const std::string& help) {
  auto* added = app_->add_flag_callback(names, [&target] { target = true; }, help);
  grouped_.emplace_back(group_, added->disable_flag_override());
}

void command_line::flag(const std::string& names, std::optional<std::string>& target,
                        const std::string& implied, const std::string& help) {
  const auto* added =
      app_->add_flag(names, help)->each([&target, implied](const std::string& value) {
        target = value == "true" ? implied : value;  // CLI11's word for no value.
      });
  grouped_.emplace_back(group_, added);
}

void command_line::text(const std::string& names, const std::string& placeholder,
                        const std::string& help,
                        const std::function<void(const std::string&)>& take) {
  const auto each = [this, names, take](const CLI::results_t& values) {
    try {
      for (const auto& value : values) take(value);
    } catch (const user_error& error) {
      const bool was_a_letter = typed_letters_.find(names[1]) != std::string::npos;
      const auto answer = was_a_letter ? answer_to(names.substr(0, 2)) : "";
      throw user_error{names.substr(names.rfind("--")) + ": " + error.what() +
                       (answer.empty() ? "" : " (" + answer + ')')};
    }
    return true;
  };
  auto* added = app_->add_option(names, each, help)->type_name(placeholder);
  grouped_.emplace_back(group_, added->multi_option_policy(CLI::MultiOptionPolicy::TakeAll));
}

void command_line::path(const std::string& names, std::string& target, const std::string& help) {
  text(names, "FILE", help, [&target](const std::string& value) {
    if (value.empty()) throw user_error{"the file name is empty"};
    if (!target.empty()) throw user_error{"it takes one file, but was given twice"};
    target = value;
  });
}

void command_line::paths(const std::string& names, std::vector<std::string>& target,
                         const std::string& help) {
  text(names, "PATH", help, [&target](const std::string& value) { target.push_back(value); });
}

void command_line::count(const std::string& names, std::optional<std::size_t>& target,
                         std::size_t least, const std::string& help) {
  text(names, "N", help,
       [&target, least](const std::string& value) { target = parse_count(value, least); });
}

void command_line::size(const std::string& names, std::optional<std::size_t>& target,
                        const std::string& help) {
  text(names, "SIZE", help,
       [&](const std::string& value) { target = or_throw(parse_size(value)); });
}

void command_line::time(const std::string& names, std::optional<duration>& target,
                        const std::string& help, bool may_be_zero) {
  text(names, "TIME", help, [&target, may_be_zero](const std::string& value) {
    target = or_throw(parse_duration(value));
    if (!may_be_zero && *target == duration{}) {
      throw user_error{"'" + value + "' leaves no time at all; write it like 10s, or leave it out"};
    }
  });
}

void command_line::memory_cap(std::optional<std::size_t>& target) {
  memory_size("-m,--memory", target, "cap on each job's process tree: 64M, 1.5G");
}

void command_line::memory_size(const std::string& names, std::optional<std::size_t>& target,
                               const std::string& help, std::optional<double>* share) {
  text(names, "SIZE", help, [&target, share](const std::string& value) {
    const auto part = value.ends_with('%') ? std::optional{share_in(value)} : std::nullopt;
    target = part ? static_cast<std::size_t>(static_cast<double>(usable_memory()) * *part)
                  : or_throw(parse_size(value));
    if (share != nullptr) *share = part;
    if (*target >= 1_MiB) return;
    const bool is_bare = *target > 0 && value.find_first_not_of("0123456789") == value.npos;
    throw user_error{"'" + value + "' is " + format_size(*target) +
                     ", too small to start a process in; " +
                     (is_bare ? "did you mean " + value + "M?" : "write it like 64M")};
  });
}

void command_line::mechanism_choice(mechanism& target) {
  text("--mechanism", "NAME", "how caps are enforced: auto, cgroup, rlimit or watch",
       [&target](const std::string& value) {
         for (const auto known :
              {mechanism::automatic, mechanism::cgroup, mechanism::rlimit, mechanism::watch}) {
           target = known;
           if (value == to_string(known)) return;
         }
         throw user_error{"'" + value + "' is not one of auto, cgroup, rlimit and watch"};
       });
}

std::string command_line::answer_to(const std::string& name) const {
  for (const auto& [tool, table] : foreign_) {
    for (const auto& [names, answer] : table) {
      if ((' ' + std::string{names} + ' ').find(' ' + name + ' ') == std::string::npos) continue;
      return name + " is an option of " + std::string{tool} + "; " + std::string{answer};
    }
  }
  return {};
}

void command_line::refuse(const std::string& name, const std::string& argument) const {
  std::vector<std::string> names;
  for (const auto* known : app_->get_options()) names.push_back(known->get_name());
  const auto typed = argument.substr(0, argument.find('='));
  const auto guess = closest(argument.starts_with("--") ? typed : '-' + typed, names);
  const bool lacks_a_dash = guess == '-' + typed;
  if (const auto answer = answer_to(name); !answer.empty() && !lacks_a_dash) {
    throw user_error{answer};
  }
  throw user_error{"unknown option '" + typed + "'; " +
                   (guess.empty() ? "see --help" : "did you mean " + guess + "?")};
}

std::string command_line::help(bool is_brief) const {
  std::vector<std::pair<std::string, std::string>> groups;
  const auto add = [&](const std::string& title, const CLI::Option& option) {
    auto found = std::ranges::find(groups, title, [](const auto& one) { return one.first; });
    if (found == groups.end()) found = groups.insert(found, {title, ""});
    found->second += help_entry(option);
  };
  for (const auto& name : common_) add("Common options", *app_->get_option(name));
  for (const auto& [title, option] : grouped_) {
    if (std::ranges::count(common_, option->get_name()) == 0) add(title, *option);
  }
  auto text = usage_ + '\n';
  if (is_brief && !common_.empty()) {
    return text + "\nCommon options:\n" + groups.front().second +
           "\n--help lists all the others.\n";
  }
  add(groups.empty() ? group_ : groups.back().first, *app_->get_help_ptr());
  for (const auto& [title, entries] : groups) text += '\n' + title + ":\n" + entries;
  return text + '\n' + epilogue_ + '\n';
}

bool command_line::needs_next_argument(const std::string& option) {
  const auto takes_value = [&](const std::string& name) {
    const auto* known = app_->get_option_no_throw(name);
    if (known == nullptr) refuse(name, option);
    return known->get_items_expected() > 0;
  };
  if (option.starts_with("--")) {
    const auto equals = option.find('=');
    if (equals == option.size() - 1) throw user_error{option + " lacks its value"};
    return takes_value(option.substr(0, equals)) && equals == std::string::npos;
  }
  for (std::size_t at = 1; at < option.size(); ++at) {
    typed_letters_ += option[at];
    if (takes_value({'-', option[at]})) return at + 1 == option.size();
  }
  return false;
}

std::optional<std::vector<std::string>> command_line::parse(
    const std::vector<std::string>& arguments, bool operands_end_options) {
  std::vector<std::string> options;
  std::vector<std::string> operands;
  auto next = arguments.begin();
  for (; next != arguments.end() && *next != "--"; ++next) {
    if (next->size() < 2 || next->front() != '-') {
      if (operands_end_options) break;
      operands.push_back(*next);
      continue;
    }
    options.push_back(*next);
    if (!needs_next_argument(*next)) continue;
    if (++next == arguments.end() || *next == "--") {
      throw user_error{options.back() + " lacks its value; see --help"};
    }
    options.push_back(*next);
  }
  if (next != arguments.end() && *next == "--") ++next;
  operands.insert(operands.end(), next, arguments.end());

  try {
    app_->parse(std::vector<std::string>{options.rbegin(), options.rend()});
  } catch (const CLI::CallForHelp&) {
    print(help(typed_letters_.find('h') != std::string::npos));
    return std::nullopt;
  } catch (const CLI::ParseError& error) {
    throw user_error{std::string{error.what()} + "; see --help"};
  }
  return operands;
}

}  // namespace bulkhead::tools
