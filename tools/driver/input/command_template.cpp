#include "tools/driver/input/command_template.hpp"

#include <algorithm>
#include <limits>
#include <set>
#include <sstream>

#include "tools/common/io.hpp"
#include "tools/common/text.hpp"
#include "tools/driver/input/bash_arithmetic.hpp"

namespace bulkhead::tools {
namespace {

using quoting = shell_context::quoting;

/// Its NUL and its pointer.
constexpr std::size_t bytes_beside_an_argument = 1 + sizeof(char*);
/// Its assignment and its use.
constexpr std::size_t bytes_for_a_variable = 48;

std::string quoted_for(quoting where, const std::vector<std::string>& variables) {
  const bool is_bare = where == quoting::none || where == quoting::backticks;
  if (variables.empty()) return {};
  const auto words = joined(variables, is_bare ? "\" \"" : " ");
  if (is_bare) return '"' + words + '"';
  if (where == quoting::escaping) return "'\"" + words + "\"$'";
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

void check_place(const placeholder& slot, const shell_context& context, bool bash_evaluates_it) {
  if (slot.is_input() && context.current() == quoting::arithmetic) {
    throw user_error{"a placeholder in $((...)) would be evaluated as code; use expr instead"};
  }
  if (slot.is_input() && bash_evaluates_it) {
    throw user_error{
        "bash would evaluate an input there as arithmetic, which can run commands; compare with [ "
        "{} -eq 1 ], compute with expr, or start the script with x={}; if you trust the inputs"};
  }
  if (context.is_lost()) {
    throw user_error{
        "a placeholder after a here-document or a nested case cannot be quoted safely; start the "
        "script with x={}; and use $x"};
  }
}

/// The word that `script` ends in must be an argument, with its quotes complete.
void check_repeatable(const std::string& script, std::size_t word_start, bool is_like_bash) {
  shell_context context{is_like_bash};
  for (auto rest = std::string_view{script}.substr(word_start); !rest.empty();) {
    rest.remove_prefix(context.advance(rest));
  }
  const auto before = script.substr(0, word_start);
  const auto last = before.find_last_not_of(" \t");
  const bool is_redirected = last != before.npos && (before[last] == '<' || before[last] == '>');
  const bool is_argument = before.ends_with("=(") || (ends_in_a_command(before) && !is_redirected);
  if (context.current() == quoting::none && is_argument) return;
  throw user_error{
      "-X repeats a word for each input, so a placeholder must be in an argument, and not in a "
      "command's name, an assignment or a redirection; write it like: for x in {}; do ...; done"};
}

template <class Word, class Test>
bool has_slot(const Word& word, Test holds) {
  return std::ranges::any_of(word.pieces, [&](auto& one) { return one.slot && holds(*one.slot); });
}

bool is_input(const placeholder& slot) { return slot.is_input(); }
bool is_position(const placeholder& slot) { return slot.what == placeholder::meaning::position; }

}  // namespace

/// The rows that one copy of a word stands for.
class command_template::scope {
 public:
  template <class Take>
  static void each_of(const word& text, const job_values& job, Take take) {
    if (!text.repeats) return take(scope{job, 0, job.inputs.size()});
    for (std::size_t row = 0; row < job.inputs.size(); ++row) take(scope{job, row, row + 1});
  }

  template <class Take>
  void each_value(const placeholder& slot, Take take) const {
    const auto& rows = job_.inputs;
    const auto values =
        std::span{rows.values}.first(rows.start_of(end_)).subspan(rows.start_of(first_));
    const auto take_from = [&](std::span<const std::string> some) {
      const auto size = std::ssize(some);
      const auto at = slot.index > 0 ? slot.index - 1 : size + slot.index;
      if (at >= 0 && at < size) take(part_of(some[static_cast<std::size_t>(at)], slot.part));
    };
    switch (slot.what) {
      case placeholder::meaning::every_value:
        for (const auto& value : values) take(part_of(value, slot.part));
        return;
      case placeholder::meaning::position:
        return take_from(values);
      case placeholder::meaning::column:
        for (auto row = first_; row < end_; ++row) take_from(rows[row]);
        return;
      case placeholder::meaning::job_number:
        return take(std::to_string(job_.number));
      case placeholder::meaning::job_slot:
        return take(std::to_string(job_.slot));
    }
  }

 private:
  scope(const job_values& job, std::size_t first, std::size_t end)
      : job_{job}, first_{first}, end_{end} {}

  const job_values& job_;
  std::size_t first_;
  std::size_t end_;
};

command_template::command_template(const std::vector<std::string>& words,
                                   const placeholder_syntax& syntax, const style& how)
    : shell_{how.shell} {
  if (shell_) {
    compile_script(joined(words), syntax, how);
    return;
  }
  bool has_any = false;
  for (const auto& text : words) {
    auto& added = words_.emplace_back(parse_word(text, syntax));
    has_any = has_any || has_slot(added, [](auto&) { return true; });
    added.repeats = how.repeats && has_slot(added, is_input) &&
                    (syntax.rows == 1 || !has_slot(added, is_position));
  }
  if (!has_any && how.appends) words_.push_back({{{.slot = placeholder{}}}, how.repeats});
}

command_template command_template::of_paths(const std::vector<std::string>& paths,
                                            const placeholder_syntax& syntax) {
  return {paths, syntax, {.appends = false, .repeats = true}};
}

command_template command_template::of_input_as_script(const std::string& shell) {
  command_template made{{}, {}, {.appends = false}};
  // The empty piece makes one argument of several values.
  made.words_ = {{{{shell}}}, {{{"-c"}}}, {{{}, {.slot = placeholder{}}}}};
  return made;
}

bool command_template::uses(placeholder::meaning what) const {
  return std::ranges::any_of(words_, [&](const word& one) {
    return has_slot(one, [&](const placeholder& slot) { return slot.what == what; });
  });
}

command_template::word command_template::parse_word(std::string_view text,
                                                    const placeholder_syntax& syntax) {
  word parsed;
  auto& pieces = parsed.pieces;
  for (std::size_t at = 0; at < text.size();) {
    const auto token = syntax.token_at(text.substr(at), at > 0 && text[at - 1] == '$');
    if (token && token->found) {
      pieces.push_back({.slot = token->found});
    } else {
      if (pieces.empty() || pieces.back().slot) pieces.emplace_back();
      pieces.back().text += token ? text.substr(at + 1, token->length - 2) : text.substr(at, 1);
    }
    at += token ? token->length : 1;
  }
  return parsed;
}

void command_template::compile_script(std::string_view script, const placeholder_syntax& syntax,
                                      const style& how) {
  const bool is_like_bash = shell_ != default_shell;
  shell_context context{is_like_bash};
  word current;
  // The script so far, with an x for each placeholder, and where `current` begins in it.
  std::string outline;
  std::size_t word_start = 0;
  bool has_any = false;
  const auto end_word = [&] {
    if (current.repeats) check_repeatable(outline, word_start, is_like_bash);
    if (!current.pieces.empty()) words_.push_back(std::exchange(current, {}));
    word_start = outline.size();
  };
  const auto add_text = [&](std::string_view text) {
    if (current.pieces.empty() || current.pieces.back().slot) current.pieces.emplace_back();
    current.pieces.back().text += text;
    outline += text;
  };
  const auto refer_to = [&](const placeholder& slot, std::string_view rest) {
    check_place(slot, context, is_like_bash && is_bash_arithmetic(outline, rest));
    current.pieces.push_back({.slot = slot, .quoting = context.current()});
    current.repeats = current.repeats || (how.repeats && slot.is_input());
    has_any = true;
    outline += 'x';
    context.advance("x");
  };
  const auto is_bare = [&] {
    return context.current() == quoting::none || context.current() == quoting::backticks;
  };
  while (!script.empty()) {
    const auto token = syntax.token_at(script);
    const bool ends_word = !token && is_bare() &&
                           std::string_view{" \t\n;&|()<>`"}.find(script.front()) != script.npos;
    const auto length = token ? token->length : context.advance(script);
    if (ends_word) end_word();
    if (token && token->found) {
      refer_to(*token->found, script.substr(length));
    } else {
      add_text(token ? script.substr(1, length - 2) : script.substr(0, length));
    }
    if (ends_word) end_word();
    script.remove_prefix(length);
  }
  end_word();
  if (has_any || !how.appends) return;
  outline.erase(outline.find_last_not_of(" \t\n") + 1);
  if (context.current() != quoting::none || !ends_in_a_command(outline)) {
    throw user_error{"the input cannot be appended to this script; put {} where it belongs"};
  }
  words_ = {{{{outline += ' '}}}};
  word_start = outline.size();
  refer_to({}, {});
  end_word();
}

std::vector<std::string> command_template::expand(const job_values& job) const {
  if (shell_) return expand_script(job);
  std::vector<std::string> argv;
  argv.reserve(words_.size() + job.inputs.values.size());
  for (const auto& one : words_) {
    const bool stands_alone = one.pieces.size() == 1 && one.pieces.front().slot;
    scope::each_of(one, job, [&](const scope& rows) {
      if (stands_alone) {
        return rows.each_value(*one.pieces.front().slot,
                               [&](std::string_view value) { argv.emplace_back(value); });
      }
      auto& argument = argv.emplace_back();
      for (const auto& part : one.pieces) {
        argument += part.text;
        if (!part.slot) continue;
        const char* gap = "";
        rows.each_value(*part.slot, [&](std::string_view value) {
          argument.append(std::exchange(gap, " ")).append(value);
        });
      }
    });
  }
  return argv;
}

std::vector<std::string> command_template::expand_script(const job_values& job) const {
  std::vector<std::string> argv{*shell_, "-c", "", shell_->substr(shell_->rfind('/') + 1)};
  std::string prelude;
  std::string body;
  std::size_t passed = 0;
  const auto pass = [&](std::string_view value) {
    argv.emplace_back(value);
    // Named, since $1 means something else in a function or after `shift`.
    const auto number = std::to_string(++passed);
    prelude += "bulkhead_" + number + "=${" + number + "}; ";
    return "${bulkhead_" + number + '}';
  };
  for (const auto& one : words_) {
    const char* gap = "";
    scope::each_of(one, job, [&](const scope& rows) {
      body += std::exchange(gap, " ");
      for (const auto& part : one.pieces) {
        body += part.text;
        if (!part.slot) continue;
        std::vector<std::string> variables;
        rows.each_value(*part.slot,
                        [&](std::string_view value) { variables.push_back(pass(value)); });
        body += quoted_for(part.quoting, variables);
      }
    });
  }
  argv[2] = prelude + body;
  return argv;
}

command_size command_template::fixed_size() const {
  std::size_t bytes = shell_ ? 2 * shell_->size() + bytes_for_a_variable : 0;
  for (const auto& one : words_) {
    bytes += bytes_beside_an_argument;
    for (const auto& part : one.pieces) {
      bytes += part.slot ? 2 * bytes_for_a_variable : part.text.size();
    }
  }
  return {bytes, bytes};
}

command_size command_template::size_for(std::span<const std::string> row) const {
  command_size size;
  for (const auto& one : words_) {
    std::size_t text = 0;
    std::size_t values = 0;
    const auto add = [&](std::size_t bytes) {
      // A part of an input is no longer than the input, except for the "." of an empty one.
      values += std::max<std::size_t>(bytes, 1) + bytes_beside_an_argument;
      if (shell_) text += bytes_for_a_variable;
    };
    for (const auto& part : one.pieces) {
      if (one.repeats) text += part.text.size();
      if (!part.slot) continue;
      const auto index = part.slot->index;
      if (part.slot->what == placeholder::meaning::every_value) {
        for (const auto& value : row) add(value.size());
      } else if (!part.slot->is_input()) {
        if (one.repeats) add(std::numeric_limits<std::size_t>::digits10);
      } else if (std::abs(index) <= std::ssize(row)) {
        add(row[static_cast<std::size_t>(index > 0 ? index - 1 : std::ssize(row) + index)].size());
      }
    }
    size.in_all += text + values;
    size.in_one += shell_ ? text : one.repeats || one.pieces.size() == 1 ? 0 : values;
  }
  return size;
}

}  // namespace bulkhead::tools
