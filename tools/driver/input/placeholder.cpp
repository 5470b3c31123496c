#include "tools/driver/input/placeholder.hpp"

#include <algorithm>
#include <array>
#include <charconv>

#include "tools/common/io.hpp"
#include "tools/common/text.hpp"

namespace bulkhead::tools {
namespace {

using meaning = placeholder::meaning;

/// In the order of `path_part`.
constexpr std::array<std::string_view, 5> part_signs{"", ".", "/", "//", "/."};

std::string_view without_extension(std::string_view path) {
  const auto dot = path.rfind('.');
  const auto name = path.rfind('/') + 1;
  const bool has_extension =
      dot != std::string_view::npos && dot > name && path.substr(name) != "..";
  return has_extension ? path.substr(0, dot) : path;
}

std::optional<path_part> part_named(std::string_view sign) {
  const auto* found = std::ranges::find(part_signs, sign);
  if (found == part_signs.end()) return std::nullopt;
  return static_cast<path_part>(found - part_signs.begin());
}

/// What stands between the braces that `text` begins with.
std::optional<std::string_view> between_braces(std::string_view text) {
  constexpr std::size_t longest_name = 1024;
  if (!text.starts_with('{')) return std::nullopt;
  const auto close = text.substr(0, longest_name).find('}');
  return close == text.npos ? std::nullopt : std::optional{text.substr(1, close - 1)};
}

std::optional<placeholder> by_number(std::string_view inner) {
  if (inner == "#" || inner == "%") {
    return placeholder{inner == "#" ? meaning::job_number : meaning::job_slot};
  }
  if (inner.size() > 14) return std::nullopt;
  std::int64_t index = 0;
  const char* const end = inner.data() + inner.size();
  const char* const sign = std::from_chars(inner.data(), end, index).ptr;
  const auto part = part_named({sign, end});
  if (!part || (sign != inner.data() && index == 0)) return std::nullopt;
  return placeholder{index == 0 ? meaning::every_value : meaning::position, index, *part};
}

/// The longest name wins, so that a column can be called `No.`.
std::optional<placeholder> by_name(std::string_view inner, const std::vector<std::string>& names) {
  for (std::size_t sign = 0; sign <= 2 && sign < inner.size(); ++sign) {
    const auto name = inner.substr(0, inner.size() - sign);
    const auto part = part_named(inner.substr(name.size()));
    const auto found = std::ranges::find(names, name);
    if (!part || found == names.end()) continue;
    if (std::ranges::count(names, name) > 1) {
      throw user_error{"several columns are called '" + *found + "'; use a number, as in {" +
                       std::to_string(found - names.begin() + 1) + '}'};
    }
    return placeholder{meaning::column, found - names.begin() + 1, *part};
  }
  return std::nullopt;
}

/// `{rate (km/h)}` does, unlike `{print $1}`, `{a,b}` and `{a..z}`.
bool looks_like_a_name(std::string_view inner) {
  const auto is_letter = [](unsigned char c) {
    return std::isalpha(c) != 0 || c == '_' || c > 127;
  };
  const auto fits = [&](unsigned char c) {
    return is_letter(c) || std::isdigit(c) != 0 ||
           std::string_view{" -.()/%"}.find(static_cast<char>(c)) != inner.npos;
  };
  inner = inner.substr(0, inner.find_last_not_of("./") + 1);
  return !inner.empty() && is_letter(static_cast<unsigned char>(inner.front())) &&
         std::ranges::all_of(inner, fits) && inner.find("..") == inner.npos;
}

[[noreturn]] void refuse_missing(std::string_view inner, const columns& known) {
  const auto written = '{' + std::string{inner} + '}';
  const auto otherwise = "write {" + written + "} for the text itself";
  if (known.origin.empty()) {
    throw user_error{written + " stands for a list that is not there; add one with :::, or " +
                     otherwise};
  }
  const auto names = known.names.empty() ? "" : ": " + shortened(joined(known.names, ", "), 200);
  throw user_error{written + " stands for a column that is not there, since " + known.origin +
                   names + "; check that line and the separator (--colsep, --csv), or " +
                   otherwise};
}

}  // namespace

std::string_view part_of(std::string_view path, path_part which) {
  if (which == path_part::whole) return path;
  if (which == path_part::no_extension) return without_extension(path);
  const auto trimmed = [](std::string_view folder) {
    while (folder.size() > 1 && folder.ends_with('/')) folder.remove_suffix(1);
    return folder;
  };
  path = trimmed(path);
  const auto name = path.rfind('/') + 1;
  if (which == path_part::directory) return name == 0 ? "." : trimmed(path.substr(0, name));
  const auto base = path == "/" ? path : path.substr(name);
  return which == path_part::stem ? without_extension(base) : base;
}

std::optional<placeholder_syntax::token> placeholder_syntax::token_at(std::string_view text,
                                                                      bool follows_dollar) const {
  if (!input_text.empty() && text.starts_with(input_text)) {
    return token{input_text.size(), placeholder{}};
  }
  const bool is_doubled = text.starts_with("{{");
  const auto inner = between_braces(text.substr(is_doubled ? 1 : 0));
  if (!inner) return std::nullopt;
  const auto length = inner->size() + 2;
  const auto numbered = by_number(*inner);
  if (numbered && numbered->is_input() && columns.count == 0) return std::nullopt;
  if (inner->empty() && !input_text.empty() && input_text != "{}") return std::nullopt;
  const bool may_be_named = !columns.names.empty() && !follows_dollar;
  if (is_doubled) {
    const bool escapes =
        numbered || (may_be_named && (looks_like_a_name(*inner) || by_name(*inner, columns.names)));
    if (!escapes || !text.substr(1 + length).starts_with('}')) return std::nullopt;
    return token{length + 2, std::nullopt};
  }
  if (numbered) {
    const auto reach = static_cast<std::size_t>(std::abs(numbered->index));
    if (reach == 0 || (reach - 1) / rows < columns.count) return token{length, numbered};
  }
  if (const auto named = may_be_named ? by_name(*inner, columns.names) : std::nullopt) {
    return token{length, named};
  }
  // To xargs, whose option -I is, the `{3}` of a regular expression is text.
  const bool is_missing = numbered ? input_text.empty() || !columns.origin.empty()
                                   : may_be_named && looks_like_a_name(*inner);
  if (is_missing) refuse_missing(*inner, columns);
  return std::nullopt;
}

}  // namespace bulkhead::tools
