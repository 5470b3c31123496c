#include "tools/driver/input/table_reader.hpp"

#include <algorithm>

#include "tools/common/io.hpp"
#include "tools/common/text.hpp"

namespace bulkhead::tools {
namespace {

constexpr std::string_view blanks = " \t";

std::string_view without_blanks(std::string_view cell) {
  cell.remove_prefix(std::min(cell.find_first_not_of(blanks), cell.size()));
  return cell.substr(0, cell.find_last_not_of(blanks) + 1);
}

bool is_empty_cell(const std::string& cell) { return without_blanks(cell).empty(); }

/// Those that spreadsheets write, as far as `line` has them outside quotes.
std::string separators_in(std::string_view line) {
  std::string found;
  bool is_quoted = false;
  bool may_open = true;
  for (const char next : line) {
    const bool separates = !is_quoted && (next == ',' || next == ';' || next == '\t');
    if (separates && found.find(next) == found.npos) found += next;
    const bool toggles = next == '"' && (is_quoted || may_open);
    if (toggles) is_quoted = !is_quoted;
    may_open = separates || toggles || (may_open && next == ' ');
  }
  return found;
}

std::string cells_in_words(std::size_t count) {
  return std::to_string(count) + (count == 1 ? " column" : " columns");
}

}  // namespace

std::string table_reader::position() const {
  return (format_.delimiter ? "item " : "line ") + std::to_string(row_line_) + " of " + name_;
}

const std::optional<columns>& table_reader::start() {
  if (std::exchange(has_started_, true)) return columns_;
  first_ = next_cells();
  if (!first_) return columns_;
  columns found{.count = first_->size()};
  if (format_.has_header) found = columns_named_by(std::move(*first_));
  found.origin = position() + " has " + cells_in_words(found.count);
  if (format_.has_header) {
    empty_rows_ = 0;
    first_ = next_cells();
  }
  if (first_) columns_ = std::move(found);
  return columns_;
}

columns table_reader::columns_named_by(row header) {
  while (is_empty_cell(header.back())) header.pop_back();
  is_padded_ = header.size() > 1 && std::all_of(header.begin() + 1, header.end(),
                                                [](auto& name) { return name.starts_with(' '); });
  for (auto& name : header) name = std::string{without_blanks(name)};
  return {header.size(), std::move(header)};
}

std::optional<table_reader::row> table_reader::next() {
  if (!start()) return std::nullopt;
  auto cells = first_ ? std::exchange(first_, std::nullopt) : next_cells();
  if (cells && !may_be_ragged_) fit(*cells);
  return cells;
}

void table_reader::fit(row& cells) const {
  const auto wanted = columns_->count;
  while (cells.size() > wanted && is_empty_cell(cells.back())) cells.pop_back();
  if (cells.size() == wanted) return;
  const char* remedy = cells.size() < wanted ? "add the cells that are missing, even if empty"
                       : format_.is_csv      ? "put a cell that holds the separator in quotes"
                                             : "if cells are in quotes, add --csv";
  throw user_error{position() + " has " + cells_in_words(cells.size()) + ", but " +
                   columns_->origin + "; " + remedy + ", or remove what is not part of the table"};
}

std::optional<std::string> table_reader::next_line() {
  ++line_;
  return lines_();
}

std::optional<table_reader::row> table_reader::next_cells() {
  while (auto line = next_line()) {
    row_line_ = line_;
    if (!is_empty_cell(*line)) {
      if (!columns_ && !first_ && !choose_separator(*line)) continue;
      auto cells = format_.is_csv ? split_csv(std::move(*line)) : split_plain(*line);
      if (!has_noted_encoding_ && !std::ranges::all_of(cells, is_utf8)) {
        has_noted_encoding_ = true;
        format_.notice(position() +
                       " is not UTF-8, and its bytes are passed on as they are; if it is in a code "
                       "page, save it as UTF-8");
      }
      const auto has_return = [](auto& cell) { return cell.find('\r') != std::string::npos; };
      if (line_ == 1 && !format_.delimiter && std::ranges::any_of(cells, has_return)) {
        throw user_error{position() +
                         " runs on, since its lines end with CR alone; save it with LF"};
      }
      if (!std::ranges::all_of(cells, is_empty_cell)) return cells;
    }
    ++empty_rows_;
  }
  return std::nullopt;
}

/// False if the line does nothing but name it, as in files that are meant for Excel.
bool table_reader::choose_separator(const std::string& line) {
  const bool names_it =
      format_.is_csv && line_ == 1 && line.size() == 5 && line.starts_with("sep=");
  if (format_.separator) return !names_it;
  const auto found = names_it ? line.substr(4) : format_.is_csv ? separators_in(line) : "\t";
  if (found.size() > 1) {
    throw user_error{position() + " has both '" + found[0] + "' and '" + found[1] +
                     "'; say which one separates the columns with --colsep"};
  }
  format_.separator = {found.empty() ? "," : found};
  is_separator_a_guess_ = found.empty();
  return !names_it;
}

table_reader::row table_reader::split_plain(std::string_view line) {
  const auto& separator = format_.separator->text;
  row cells;
  for (;;) {
    if (separator.empty()) line = without_blanks(line);
    const auto end = separator.empty() ? line.find_first_of(blanks) : line.find(separator);
    const auto& cell = cells.emplace_back(without_blanks(line.substr(0, end)));
    if (cell.starts_with('"') && !std::exchange(has_noted_quotes_, true)) {
      format_.notice(position() + " has a cell in quotes, which stay part of it without --csv");
    }
    if (end == line.npos) return cells;
    line.remove_prefix(end + separator.size());
  }
}

std::size_t table_reader::after_padding(const std::string& line, std::size_t at) const {
  const auto& separator = format_.separator->text;
  while (at < line.size() && line[at] == ' ' && line.compare(at, separator.size(), separator) != 0)
    ++at;
  return at;
}

table_reader::row table_reader::split_csv(std::string line) {
  auto& separator = format_.separator->text;
  row cells;
  for (std::size_t at = 0, bytes = 0;; at += separator.size()) {
    const auto text = after_padding(line, at);
    if (line[text] == '"') {
      at = text;
      cells.push_back(take_quoted(line, at));
      at = after_padding(line, at);
      // A first cell of several lines hides the separator until here.
      if (is_separator_a_guess_ && !columns_ && !first_ && cells.size() == 1 &&
          (line[at] == ';' || line[at] == '\t')) {
        separator = line[at];
      }
    } else {
      if (is_padded_) at = text;
      const auto end = std::min(line.find(separator, at), line.size());
      cells.push_back(line.substr(at, end - at));
      at = end;
    }
    if ((bytes += cells.back().size() + 1) > 16 * longest_argument) {
      throw user_error{position() + " begins a row of over 2 MiB; check its quotes"};
    }
    if (at == line.size()) return cells;
    if (line.compare(at, separator.size(), separator) != 0) {
      throw user_error{position() + " has text after the closing quote of column " +
                       std::to_string(cells.size()) +
                       "; double a quote within a cell, or name the separator with --colsep"};
    }
  }
}

/// From the opening quote at `at` to after the closing one, which may be on a later line.
std::string table_reader::take_quoted(std::string& line, std::size_t& at) {
  std::string cell;
  for (++at;;) {
    const auto quote = line.find('"', at);
    cell.append(line, at, quote - at);
    if (cell.size() > longest_argument) {
      throw user_error{position() + " has a cell too long to be an argument; check its quotes"};
    }
    if (quote != line.npos) {
      at = quote + 1;
      if (line[at] != '"') return cell;
      cell += line[at++];
    } else if (auto more = next_line()) {
      cell += '\n';
      line = std::move(*more);
      at = 0;
    } else {
      throw user_error{position() + " opens a quote that is never closed; close it, or double it"};
    }
  }
}

}  // namespace bulkhead::tools
