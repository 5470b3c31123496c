#include "tools/common/rows.hpp"

#include <bulkhead/units.hpp>

#include "tools/common/io.hpp"

namespace bulkhead::tools {

nlohmann::ordered_json new_row(const char* kind) {
  return {{"schema", current_schema}, {"kind", kind}};
}

line_reader stored_rows(int fd, const std::string& path) {
  return {bytes_of(fd, "'" + path + "'"),
          "'" + path + "'",
          {.longest = 64_MiB,
           .nul_advice = ", so it is not a file of results",
           .length_advice = ", so it is not a file of results"}};
}

bool is_torn(std::string_view line) {
  constexpr std::string_view start = R"({"schema":)";
  if (!line.starts_with(start) && !start.starts_with(line)) return false;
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
