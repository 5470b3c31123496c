#include "tools/driver/input/command_template.hpp"

#include <algorithm>
#include <array>
#include <charconv>
#include <limits>
#include <optional>
#include <set>
#include <sstream>

#include "tools/common/io.hpp"
#include "tools/common/text.hpp"
#include "tools/driver/input/shell_context.hpp"

namespace bulkhead::tools {
namespace {

using part = command_template::part;
using placeholder = command_template::placeholder;

struct token {
  std::size_t length;
  /// Empty if the braces are doubled, and the text between the outer ones is meant as it is.
  std::optional<placeholder> slot;
};

std::optional<token> single_braces_at(std::string_view text) {
  constexpr std::array<std::string_view, 6> signs{"", ".", "/", "//", "/.", "#"};
  const auto close = text.substr(0, 16).find('}');
  if (!text.starts_with('{') || close == std::string_view::npos) return std::nullopt;
  placeholder slot;
  const char* sign = std::from_chars(text.data() + 1, text.data() + close, slot.list).ptr;
  const auto* found = std::ranges::find(signs, std::string_view{sign, text.data() + close});
  slot.part = static_cast<part>(found - signs.begin());
  const bool is_numbered = sign != text.data() + 1;
  if (found == signs.end() || (is_numbered && (slot.list == 0 || slot.part == part::job_number))) {
    return std::nullopt;
  }
  return token{close + 1, slot};
}

std::optional<token> token_at(std::string_view text, std::size_t lists) {
  if (const auto inner = text.starts_with("{{") ? single_braces_at(text.substr(1)) : std::nullopt;
      inner && text.substr(1 + inner->length).starts_with('}')) {
    return token{inner->length + 2, std::nullopt};
  }
  const auto found = single_braces_at(text);
  if (found && found->slot->list > lists) {
    const std::string written{text.substr(0, found->length)};
    throw user_error{written +
                     " stands for a list that is not there; add one with :::, or write {" +
                     written + "} for the text itself"};
  }
  return found;
}

std::string_view without_extension(std::string_view path) {
  const auto dot = path.rfind('.');
  const auto name = path.rfind('/') + 1;
  const bool has_extension =
      dot != std::string_view::npos && dot > name && path.substr(name) != "..";
  return has_extension ? path.substr(0, dot) : path;
}

std::string part_of(std::string_view input, part which) {
  if (which == part::whole) return std::string{input};
  if (which == part::no_extension) return std::string{without_extension(input)};
  const auto trimmed = [](std::string_view path) {
    while (path.size() > 1 && path.ends_with('/')) path.remove_suffix(1);
    return path;
  };
  const auto path = trimmed(input);
  const auto name = path.rfind('/') + 1;
  if (which == part::directory) return name == 0 ? "." : std::string{trimmed(path.substr(0, name))};
  const auto base = path == "/" ? path : path.substr(name);
  return std::string{which == part::stem ? without_extension(base) : base};
}

std::string quoted_for(shell_context::quoting where, const std::vector<std::string>& variables) {
  using quoting = shell_context::quoting;
  const bool is_bare = where == quoting::none || where == quoting::backticks;
  const auto words = joined(variables, is_bare ? "\" \"" : " ");
  if (is_bare) return '"' + words + '"';
  return where == quoting::single ? "'\"" + words + "\"'" : words;
}

/// Whether a word that is appended would be an argument, and not a command of its own.
bool ends_in_a_command(const std::string& script) {
  static const std::set<std::string> preludes{"!",    "{",       "do",    "then",  "else",
                                              "elif", "if",      "while", "until", "eval",
                                              "exec", "command", "time"};
  std::istringstream words{script.substr(script.find_last_of(";&|(\n") + 1)};
  for (std::string word; words >> word;) {
    if (word.ends_with('<') || word.ends_with('>')) {
      words >> word;
    } else if (!preludes.contains(word) && word.find_first_of("=<>") == std::string::npos) {
      return true;
    }
  }
  return false;
}

/// Bash's `$[...]`.
bool ends_in_old_arithmetic(const std::string& script) {
  const auto start = script.rfind("$[");
  return start != std::string::npos && script.find(']', start) == std::string::npos;
}

}  // namespace

command_template::command_template(const std::vector<std::string>& words, std::size_t lists,
                                   const std::optional<std::string>& shell)
    : lists_{lists} {
  if (shell) {
    compile_script(joined(words), *shell);
    return;
  }
  for (const auto& word : words) words_.push_back(parse_word(word, lists));
  if (std::ranges::none_of(words, has_placeholder)) words_.push_back({placeholder{}});
}

bool command_template::has_placeholder(std::string_view word) {
  return std::ranges::any_of(
      parse_word(word, std::numeric_limits<std::size_t>::max()),
      [](const piece& one) { return std::holds_alternative<placeholder>(one); });
}

std::vector<command_template::piece> command_template::parse_word(std::string_view word,
                                                                  std::size_t lists) {
  std::vector<piece> pieces;
  while (!word.empty()) {
    const auto found = token_at(word, lists);
    const auto length = found ? found->length : std::min(word.find('{', 1), word.size());
    if (found && found->slot) {
      pieces.emplace_back(*found->slot);
    } else {
      pieces.emplace_back(std::string{found ? word.substr(1, length - 2) : word.substr(0, length)});
    }
    word.remove_prefix(length);
  }
  return pieces;
}

void command_template::compile_script(std::string_view script, const std::string& shell) {
  std::string prelude;
  std::string body;
  std::vector<placeholder> passed;
  shell_context context;
  const auto refer_to = [&](const placeholder& slot) {
    const bool is_arithmetic = context.current() == shell_context::quoting::arithmetic ||
                               (shell != default_shell && ends_in_old_arithmetic(body));
    if (is_arithmetic && slot.part != part::job_number) {
      throw user_error{"a placeholder in $((...)) would be evaluated as code; use expr instead"};
    }
    if (context.is_lost()) {
      throw user_error{
          "a placeholder after a here-document or a nested case cannot be quoted safely; start the "
          "script with x={}; and use $x"};
    }
    std::vector<std::string> variables;
    for (const auto& one : singled_out(slot)) {
      passed.push_back(one);
      // Named, since $1 means something else in a function or after `shift`.
      const auto number = std::to_string(passed.size());
      prelude += "bulkhead_" + number + "=${" + number + "}; ";
      variables.push_back("${bulkhead_" + number + '}');
    }
    body += quoted_for(context.current(), variables);
    context.advance("x");
  };
  while (!script.empty()) {
    const auto found = token_at(script, lists_);
    const auto length = found ? found->length : context.advance(script);
    if (found && found->slot) {
      refer_to(*found->slot);
    } else {
      body += found ? script.substr(1, length - 2) : script.substr(0, length);
    }
    script.remove_prefix(length);
  }
  if (passed.empty()) {
    body.erase(body.find_last_not_of(" \t\n") + 1);
    if (context.current() != shell_context::quoting::none || !ends_in_a_command(body)) {
      throw user_error{"the input cannot be appended to this script; put {} where it belongs"};
    }
    body += ' ';
    refer_to({});
  }
  words_ = {{shell}, {"-c"}, {prelude + body}, {shell.substr(shell.rfind('/') + 1)}};
  for (const auto& slot : passed) words_.push_back({slot});
}

std::vector<placeholder> command_template::singled_out(const placeholder& slot) const {
  if (slot.list != 0 || slot.part == part::job_number) return {slot};
  std::vector<placeholder> each;
  for (std::size_t list = 1; list <= lists_; ++list) each.push_back({list, slot.part});
  return each;
}

std::vector<std::string> command_template::expand(const std::vector<std::string>& inputs,
                                                  std::size_t number) const {
  const auto values_of = [&](const piece& one) {
    const auto* slot = std::get_if<placeholder>(&one);
    if (slot == nullptr) return std::vector{std::get<std::string>(one)};
    std::vector<std::string> values;
    for (const auto& [list, which] : singled_out(*slot)) {
      values.push_back(which == part::job_number ? std::to_string(number)
                                                 : part_of(inputs.at(list - 1), which));
    }
    return values;
  };
  std::vector<std::string> argv;
  for (const auto& word : words_) {
    if (word.size() == 1) {
      std::ranges::move(values_of(word.front()), std::back_inserter(argv));
      continue;
    }
    argv.emplace_back();
    for (const auto& one : word) argv.back() += joined(values_of(one));
  }
  return argv;
}

}  // namespace bulkhead::tools
