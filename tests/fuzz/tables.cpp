// Any file as a table. It gives rows of one width or a message with a line, however it arrives, and
// those rows come back unchanged when they are saved again as a spreadsheet would.

#include "tests/fuzz/fuzz.hpp"
#include "tests/fuzz/pieces.hpp"
#include "tools/common/io.hpp"
#include "tools/driver/input/input_list.hpp"

using namespace bulkhead::tools;

namespace {

using table = std::vector<std::vector<std::string>>;

table rows_in(const std::string& contents, std::size_t piece, const input_format& format) {
  input_list list{in_pieces(contents, piece), "table", format};
  table rows;
  for (std::vector<std::string> row; list.read(row); row.clear()) {
    require(row.size() == list.start()->count);
    rows.push_back(row);
  }
  return rows;
}

std::string saved(const table& rows) {
  std::string text = "\xef\xbb\xbf\r\n";
  for (const auto& row : rows) {
    for (const auto& cell : row) {
      text += '"';
      for (const char byte : cell)
        text += byte == '"' ? "\"\"" : byte == '\n' ? "\r\n" : std::string{byte};
      text += &cell == &row.back() ? "\"\r\n" : "\";";
    }
  }
  return text;
}

}  // namespace

void fuzz(FuzzedDataProvider& input) {
  input_format format{.is_csv = input.ConsumeBool(), .has_header = input.ConsumeBool()};
  try {
    if (input.ConsumeBool()) format.separator = parse_separator(input.ConsumeRandomLengthString(6));
    if (!format.is_csv && input.ConsumeBool()) {
      format.delimiter = parse_delimiter(input.ConsumeRandomLengthString(5));
    }
  } catch (const user_error&) {
    return;
  }
  if (!format.is_table() || (format.is_csv && format.separator && format.separator->text.empty()))
    return;
  const auto piece = input.ConsumeIntegralInRange<std::size_t>(1, 255);
  const auto contents = input.ConsumeRemainingBytesAsString();
  table rows;
  try {
    rows = rows_in(contents, piece, format);
  } catch (const user_error& error) {
    require(std::string_view{error.what()}.starts_with(format.delimiter ? "item " : "line "));
    return;
  }
  require(rows == rows_in(contents, SIZE_MAX, format));
  require(rows == rows_in(saved(rows), piece, {.is_csv = true}));
}
