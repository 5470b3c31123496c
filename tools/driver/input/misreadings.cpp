#include "tools/driver/input/misreadings.hpp"

#include <cstdlib>
#include <filesystem>

#include "tools/common/io.hpp"
#include "tools/common/text.hpp"
#include "tools/driver/input/command_template.hpp"
#include "tools/driver/input/shell_context.hpp"

namespace bulkhead::tools {
namespace {

constexpr std::string_view decimal_digits = "0123456789";

/// What stands between the braces that `text` begins with; empty if it does not begin so.
std::string_view in_braces(std::string_view text) {
  const auto close = text.starts_with('{') ? text.find('}') : std::string_view::npos;
  return close == std::string_view::npos ? "" : text.substr(1, close - 1);
}

/// The placeholder of GNU parallel that `text` begins with, if Bulkhead lacks it.
std::string_view foreign_placeholder(std::string_view text) {
  if (!text.starts_with('{')) return "";
  const auto after_number =
      text.substr(std::min(text.find_first_not_of("-0123456789", 1), text.size()));
  const auto close = text.find("=}", 2);
  return after_number.starts_with('=') && close != text.npos ? text.substr(0, close + 2) : "";
}

bool is_number_range(std::string_view inner) {
  return inner.find_first_of(decimal_digits) == 0 && inner.find("..") != inner.npos &&
         inner.find_first_not_of("0123456789.") == inner.npos;
}

std::optional<std::string> first_bashism(std::string_view script) {
  for (shell_context context; !script.empty() && !context.is_lost();
       script.remove_prefix(context.advance(script))) {
    if (context.current() != shell_context::quoting::none) continue;
    if (script.starts_with("&>")) {
      return "sh reads '&>' as '&' and '>', so that command runs in the background, with its "
             "output and its status unheeded; pass --shell=bash, or write '> FILE 2>&1'";
    }
    if (const auto inner = in_braces(script); is_number_range(inner)) {
      return "sh leaves {" + std::string{inner} + "} as it is; pass --shell=bash, or use seq";
    }
  }
  return std::nullopt;
}

bool is_exported_function(const std::string& name) {
  return std::getenv(("BASH_FUNC_" + name + "%%").c_str()) != nullptr;
}

bool is_bash(const std::string& shell) {
  std::error_code unknown;
  return std::filesystem::canonical(shell, unknown).filename() == "bash";
}

/// `--shell bash -- f` has sh start bash, which looks for a file called f.
bool names_a_shell_apart(const std::vector<std::string>& words) {
  return words.size() > 1 && (words[0] == "bash" || words[0].ends_with("/bash")) &&
         (words[1] == "--" || is_exported_function(words[1]));
}

}  // namespace

std::vector<std::string> likely_misreadings(const std::vector<std::string>& words,
                                            const std::optional<std::string>& shell) {
  std::vector<std::string> notices;
  const auto text = joined(words);
  for (std::size_t at = 0; at < text.size() && notices.empty(); ++at) {
    const auto found = foreign_placeholder(std::string_view{text}.substr(at));
    if (found.empty() || (at > 0 && text[at - 1] == '$')) continue;
    notices.push_back(std::string{found} +
                      " is a placeholder in GNU parallel, but here it is passed on as text; see "
                      "`bulkhead map --help` for the placeholders");
  }
  if (auto notice = misreading_by_shell(text, shell)) notices.push_back(std::move(*notice));
  if (shell == default_shell && names_a_shell_apart(words)) {
    notices.push_back(
        words[0] + " is taken as the command; to have it as the shell, write --shell=" + words[0]);
  }
  return notices;
}

std::optional<std::string> misreading_of_header(const std::vector<std::string>& words,
                                                const std::vector<std::string>& first_row) {
  const auto text = joined(words);
  for (const auto& cell : first_row) {
    const auto name = '{' + cell + '}';
    if (cell.find_first_not_of("0123456789-./#%") == cell.npos || text.find(name) == text.npos)
      continue;
    return name +
           " is passed on as text, and the first row is a job; to name columns, add --header";
  }
  return std::nullopt;
}

std::optional<std::string> misreading_by_shell(const std::string& script,
                                               const std::optional<std::string>& shell) {
  if (shell && shell != default_shell) return std::nullopt;
  auto notice = shell ? first_bashism(script) : std::nullopt;
  const auto program = script.substr(0, script.find_first_of(" \t;"));
  if (is_exported_function(program)) {
    notice = program + " is a function of bash, which only --shell=bash can call";
  }
  return notice && shell && is_bash(*shell) ? std::nullopt : notice;
}

std::optional<std::string> misreading_of_pipe(const std::vector<std::string>& words) {
  const auto text = joined(words);
  const auto has = [&](const char* sign) { return text.find(sign) != text.npos; };
  const bool is_for_the_program = has("-I") || has("-exec");
  if (is_for_the_program || !(has("{}") || has("{.}") || has("{/.}"))) return std::nullopt;
  return "under --pipe {} is text, and the same for every block; {#} is the block's number";
}

void check_whole_command(const std::string& script) {
  const auto backslashes = script.size() - (script.find_last_not_of('\\') + 1);
  if (backslashes % 2 == 0 || script.starts_with('#')) return;
  throw user_error{"the command '" + shortened(printable(script), 200) +
                   "' ends with a backslash, but each line is a job of its own; join the lines"};
}

}  // namespace bulkhead::tools
