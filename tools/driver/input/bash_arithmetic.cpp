#include "tools/driver/input/bash_arithmetic.hpp"

#include <algorithm>
#include <array>
#include <optional>
#include <string>

namespace bulkhead::tools {
namespace {

/// What follows the last `open`, unless that has been closed.
std::optional<std::string_view> still_open(std::string_view text, std::string_view open,
                                           std::string_view close) {
  const auto start = text.rfind(open);
  if (start == text.npos || text.find(close, start) != text.npos) return std::nullopt;
  return text.substr(start + open.size());
}

bool is_compared_as_a_number(std::string_view before, std::string_view after) {
  const auto test = still_open(before, "[[ ", " ]]");
  if (!test) return false;
  const auto operands =
      ' ' + std::string{test->substr(test->find_last_of("&|") + 1)} + 'x' +
      std::string{after.substr(0, std::min(after.find_first_of("&|"), after.find(" ]]")))};
  constexpr std::array signs{" -eq ", " -ne ", " -lt ", " -le ", " -gt ", " -ge ", " -v "};
  return std::ranges::any_of(signs,
                             [&](auto* sign) { return operands.find(sign) != operands.npos; });
}

/// As in `${list[x]}` and `${text:x}`, and unlike `${text:-x}`.
bool is_subscript_or_offset(std::string_view before) {
  const auto inner = still_open(before, "${", "}");
  const auto at = inner ? inner->find_first_of("[:-=?+/%^,#", 1) : before.npos;
  if (at == before.npos) return false;
  auto rest = inner->substr(at);
  if (rest.starts_with('[')) {
    if (rest.find(']') == rest.npos) return true;
    rest.remove_prefix(rest.find(']') + 1);
  }
  return rest.starts_with(':') && rest.find_first_of("-=?+") != 1;
}

bool is_assigned_to(std::string_view before, std::string_view after) {
  const auto subscript = still_open(before, "[", "]");
  const auto rest = after.substr(std::min(after.find_first_of("] "), after.size()));
  return subscript && subscript->find(' ') == before.npos &&
         (rest.starts_with("]=") || rest.starts_with("]+="));
}

bool is_given_to_let(std::string_view before) {
  auto command = before.substr(before.find_last_of(";&|\n") + 1);
  for (const std::string_view lead : {"{ ", "do ", "then ", "else ", ""}) {
    command.remove_prefix(std::min(command.find_first_not_of(" \t"), command.size()));
    if (command.starts_with(lead)) command.remove_prefix(lead.size());
  }
  return command.starts_with("let ") || command.starts_with("declare -i ") ||
         command.starts_with("local -i ");
}

}  // namespace

bool is_bash_arithmetic(std::string_view before, std::string_view after) {
  return still_open(before, "$[", "]") || is_compared_as_a_number(before, after) ||
         is_subscript_or_offset(before) || is_assigned_to(before, after) || is_given_to_let(before);
}

}  // namespace bulkhead::tools
