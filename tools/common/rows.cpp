#include "tools/common/rows.hpp"

#include <bulkhead/units.hpp>

#include "tools/common/io.hpp"

namespace bulkhead::tools {
namespace {

bool begins_like_a_row(std::string_view text) {
  constexpr std::string_view start = R"({"schema":)";
  return text.starts_with(start) || start.starts_with(text);
}

}  // namespace

nlohmann::ordered_json new_row(const char* kind) {
  return {{"schema", current_schema}, {"kind", kind}};
}

line_reader stored_rows(int fd, const std::string& path, bool keeps_nul) {
  return {bytes_of(fd, "'" + path + "'"),
          "'" + path + "'",
          {.longest = 64_MiB,
           .nul_advice = ", so it is not a file of results",
           .length_advice = ", so it is not a file of results",
           .keeps_nul = keeps_nul}};
}

bool is_zeroed(std::string_view line, const line_reader& reader) {
  constexpr std::size_t smallest_block = 512;
  auto zeros = line.find('\0');
  if (zeros == line.npos) return false;
  if (!begins_like_a_row(line.substr(0, zeros))) reader.refuse_nul();
  for (;;) {
    const auto text = line.find_first_not_of('\0', zeros);
    if (text == line.npos) return true;
    zeros = line.find('\0', text);
    if (zeros == line.npos) break;
    // Binary files and UTF-16 have zeros closer together.
    if (zeros - text < smallest_block) reader.refuse_nul();
  }
  // Only a file that has shown rows before may end in a torn one.
  const bool may_be_torn = !reader.was_terminated() && (reader.line_number() > 1 || line[0] == '{');
  if (!may_be_torn && !line.ends_with('}')) reader.refuse_nul();
  return true;
}

bool is_torn(std::string_view line) {
  if (!begins_like_a_row(line)) return false;
  try {
    std::ignore = nlohmann::json::parse(line);
    return false;
  } catch (const nlohmann::json::parse_error& error) {
    return error.byte > line.size();  // All was well until the text ran out.
  } catch (const nlohmann::json::exception&) {
    return false;
  }
}

nlohmann::json parse_row(const std::string& line, const line_reader& reader,
                         const std::string& remedy) {
  // No row nests deeply, and copying one that did could overflow the stack.
  const auto shallow = [](int depth, auto /*event*/, const auto& /*value*/) { return depth < 16; };
  auto row = nlohmann::json::parse(line, shallow, false);
  if (!row.is_object() || !row["schema"].is_number_unsigned() || row["schema"] == 0) {
    throw user_error{reader.position() + " is damaged, or is not a row of results; " + remedy};
  }
  if (row["schema"] > current_schema) {
    throw user_error{reader.position() + " has schema " + row["schema"].dump() +
                     ", from a newer Bulkhead; upgrade to read it"};
  }
  return row;
}

}  // namespace bulkhead::tools
