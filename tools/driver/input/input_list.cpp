#include "tools/driver/input/input_list.hpp"

#include <algorithm>

namespace bulkhead::tools {

input_list::input_list(byte_source bytes, const std::string& name, const input_format& format)
    : name_{name} {
  const bool is_table = format.is_table();
  lines_.emplace(
      std::move(bytes), name,
      line_reader::format{
          .longest = longest_argument,
          .delimiter = format.delimiter,
          .nul_advice =
              is_table ? ", so it is not text; save the table as CSV in UTF-8"
                       : "; use -0 for NUL-separated inputs, or save UTF-16 with a byte-order mark",
          .length_advice = ", too long to be an argument; give one input on each line",
          .keeps_blank_lines = is_table});
  if (is_table) table_.emplace([this] { return next_item(); }, name, format);
  if (!is_table && !format.delimiter) notice_ = format.notice;
}

input_list::input_list(const std::vector<std::string>& words, const std::string& name,
                       input_format format)
    : name_{name}, words_{words} {
  format.delimiter = '\0';
  if (format.is_table()) table_.emplace([this] { return next_item(); }, name, format);
}

std::optional<std::string> input_list::next_item() {
  const auto at = items_++;
  if (lines_) return lines_->next();
  return at < words_.size() ? std::optional{words_[at]} : std::nullopt;
}

bool input_list::read(std::vector<std::string>& values) {
  if (table_) {
    auto cells = table_->next();
    if (cells) std::ranges::move(*cells, std::back_inserter(values));
    return cells.has_value();
  }
  auto item = next_item();
  if (items_ == 1 && item && notice_ && item->find('\r') != item->npos) {
    notice_(position() + " is one input with a CR in it; if CR ends its lines, save it with LF");
  }
  if (item) values.push_back(std::move(*item));
  return item.has_value();
}

std::string input_list::position() const {
  if (table_) return table_->position();
  return lines_ ? lines_->position() : "item " + std::to_string(items_) + " of " + name_;
}

std::size_t input_list::empty_rows() const {
  if (table_) return table_->empty_rows();
  return lines_ ? lines_->line_number() - items_ : 0;
}

}  // namespace bulkhead::tools
