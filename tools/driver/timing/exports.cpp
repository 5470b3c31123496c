#include "tools/driver/timing/exports.hpp"

#include <charconv>
#include <cmath>
#include <set>

#include <fmt/format.h>

#include "tools/common/text.hpp"
#include "tools/measure/statistics.hpp"
#include "tools/measure/tables.hpp"

namespace bulkhead::tools {
namespace {

using timed_commands = std::vector<const timed_command*>;

std::string as_json(const timed_commands& commands) {
  auto results = nlohmann::ordered_json::array();
  for (const auto* one : commands) results.push_back(one->as_hyperfine_result());
  const nlohmann::ordered_json whole{{"results", std::move(results)}};
  return whole.dump(2, ' ', false, nlohmann::ordered_json::error_handler_t::replace) + '\n';
}

/// A negative number is what it seems, and a spreadsheet should read it as that.
bool begins_like_a_formula(std::string_view text) {
  double number = 0;
  const auto* const end = text.data() + text.size();
  if (std::from_chars(text.data(), end, number).ptr == end && std::isfinite(number)) return false;
  const auto first = text.find_first_not_of(" \n");
  return first != text.npos && std::string_view{"=+-@\t\r"}.find(text[first]) != text.npos;
}

/// Semicolons and tabs are quoted too, since some spreadsheets would start a new cell there.
std::string csv_cell(std::string text) {
  if (begins_like_a_formula(text)) text.insert(0, 1, '\'');
  if (text.find_first_of(",;\t\"\r\n") == text.npos) return text;
  std::string quoted = "\"";
  for (const char c : text) quoted.append(c == '"' ? 2 : 1, c);
  return quoted + '"';
}

std::string as_csv(const timed_commands& commands) {
  const std::vector<std::string> figures{"mean",   "stddev", "median", "user",
                                         "system", "min",    "max"};
  std::set<std::string> names;
  for (const auto* one : commands) {
    for (const auto& parameter : one->lines().parameters) names.insert(parameter.first);
  }
  auto text = "command," + joined(figures, ",");
  for (const auto& name : names) text += ',' + csv_cell("parameter_" + name);
  for (const auto* one : commands) {
    const auto result = one->as_hyperfine_result();
    text += '\n' + csv_cell(one->lines().line);
    for (const auto& figure : figures) {
      text += fmt::format(",{:.9f}", result[figure].is_null() ? 0 : result[figure].get<double>());
    }
    auto values = one->lines().parameters;
    for (const auto& name : names) text += ',' + csv_cell(values[name]);
  }
  return text + '\n';
}

/// Its fence is longer than any run of backticks within.
std::string markdown_code(std::string_view bytes) {
  std::string text;
  for (const char c : printable(bytes)) text += c == '|' ? "\\|" : std::string{c};
  std::string fence = "`";
  while (text.find(fence) != text.npos) fence += '`';
  return fmt::format("{0}{1}{2}{1}{0}", fence, fence.size() > 1 ? " " : "", text);
}

struct time_unit {
  const char* name;
  double ns;
  int decimals;
};

/// As hyperfine chooses it, by the mean of the first command.
time_unit unit_for(double ns) {
  if (ns >= 1e9) return {"s", 1e9, 3};
  return ns >= 1e6 ? time_unit{"ms", 1e6, 1} : time_unit{"µs", 1e3, 1};
}

/// Unlike our own table, hyperfine's compares means.
std::string as_markdown(const timed_commands& commands) {
  std::vector<measurement> rows;
  for (const auto* one : commands) {
    auto& row = rows.emplace_back(one->row());
    row.name = one->lines().name();
    row.per_call_ns = mean_of(row.trials_ns);
  }
  const auto unit = unit_for(rows.front().per_call_ns);
  const auto figure = [&](double ns) {
    return fmt::format("{:.{}f}", ns / unit.ns, unit.decimals);
  };
  auto text = fmt::format(
      "| Command | Mean [{0}] | Min [{0}] | Max [{0}] | Relative |\n|:---|---:|---:|---:|---:|\n",
      unit.name);
  const auto& fastest = *std::ranges::min_element(rows, {}, &measurement::per_call_ns);
  for (const auto& row : rows) {
    const auto [least, most] = std::ranges::minmax(row.trials_ns);
    text += fmt::format("| {} | {}{} | {} | {} | {} |\n", markdown_code(row.name),
                        figure(row.per_call_ns),
                        row.spread_ns ? " ± " + figure(*row.spread_ns) : "", figure(least),
                        figure(most), &row == &fastest ? "1.00" : format_ratio(row, fastest));
  }
  return text;
}

}  // namespace

void export_options::add_to(command_line& line) {
  line.path("--export-json", json, "save the runs in hyperfine's format");
  line.path("--export-csv", csv, "save their summary as CSV, in seconds");
  line.path("--export-markdown", markdown, "save it as a Markdown table");
}

exports::exports(const export_options& paths, const suite_options& others) {
  if (!paths.json.empty()) {
    others.check_apart("--export-json", paths.json);
    targets_.emplace_back(as_json).file.emplace(paths.json, "export");
  }
  std::vector taken{paths.json, others.report};
  const auto add = [&](const std::string& option, const std::string& path, format render) {
    if (path.empty()) return;
    auto& added = targets_.emplace_back(render);
    if (path == "-") return;
    others.check_apart(option, path);
    if (!path.starts_with("/dev/") &&
        std::ranges::any_of(taken, [&](const auto& other) { return is_same_file(path, other); })) {
      throw user_error{option + " would write over another option's '" + path +
                       "'; name another file"};
    }
    taken.push_back(path);
    added.file.emplace(path, "export");
  };
  add("--export-csv", paths.csv, as_csv);
  add("--export-markdown", paths.markdown, as_markdown);
}

void exports::write(const timed_commands& commands) {
  if (commands.empty()) return;
  for (auto& [render, file] : targets_) {
    if (file) {
      file->commit(render(commands));
    } else {
      print(render(commands));
    }
  }
}

}  // namespace bulkhead::tools
