#include "tools/driver/input/inputs.hpp"

#include <algorithm>

namespace bulkhead::tools {
namespace {

bool begins_a_list(const std::string& word) {
  return word == ":::" || word == ":::+" || word == "::::" || word == "::::+";
}

}  // namespace

void split_off_lists(std::vector<std::string>& words, std::vector<given_list>& lists) {
  const auto first = std::ranges::find_if(words, begins_a_list);
  for (auto sign = first; sign != words.end();) {
    const auto end = std::find_if(sign + 1, words.end(), begins_a_list);
    const bool is_linked = sign->ends_with('+');
    if (is_linked && lists.empty()) {
      throw user_error{*sign + " links a list to the one before it, but there is none; drop the +"};
    }
    if (!sign->starts_with("::::")) {
      lists.push_back({.words = {sign + 1, end}, .is_linked = is_linked});
    } else if (sign + 1 == end) {
      throw user_error{*sign + " lacks its file; write - for the standard input"};
    } else {
      std::for_each(sign + 1, end, [&](auto& path) { lists.push_back({path, {}, is_linked}); });
    }
    sign = end;
  }
  words.erase(first, words.end());
}

inputs::inputs(std::vector<given_list> given, input_format format)
    : given_{std::move(given)}, format_{std::move(format)} {
  if (std::ranges::count_if(given_, [](const auto& list) { return list.path == "-"; }) > 1) {
    throw user_error{"the standard input can be only one of the lists; save it in a file"};
  }
  for (const auto& [path, words, is_linked] : given_) {
    if (!is_linked) factors_.push_back({lists_.size(), lists_.size()});
    ++factors_.back().end;
    const auto& source = files_.emplace_back(path ? std::make_unique<input_file>(*path) : nullptr);
    if (source) {
      lists_.emplace_back(source->bytes(), source->name(), format_);
    } else {
      lists_.emplace_back(words, "list " + std::to_string(files_.size()), format_);
    }
  }
}

bool inputs::reads_terminal() const {
  return std::ranges::any_of(files_, [](const auto& one) { return one && one->is_terminal(); });
}

void inputs::interrupt() const {
  for (const auto& one : files_) {
    if (one) one->interrupt();
  }
}

std::optional<std::size_t> inputs::count_of(std::size_t list) const {
  auto silent = format_;
  silent.notice = input_format{}.notice;
  const auto bytes = files_[list] ? files_[list]->preview() : std::nullopt;
  if (files_[list] && !bytes) return std::nullopt;
  auto again = bytes ? input_list{*bytes, "", silent} : input_list{given_[list].words, "", silent};
  again.allow_ragged_rows();
  try {
    std::size_t rows = 0;
    for (std::vector<std::string> values; again.read(values); values.clear()) ++rows;
    return rows;
  } catch (const user_error&) {
    return std::nullopt;
  }
}

std::optional<std::size_t> inputs::count() const {
  std::size_t total = 1;
  for (const auto& linked : factors_) {
    std::size_t shortest = SIZE_MAX;
    for (auto list = linked.first; list < linked.end; ++list) {
      const auto rows = count_of(list);
      if (!rows) return std::nullopt;
      shortest = std::min(shortest, *rows);
    }
    if (__builtin_mul_overflow(total, shortest, &total)) return std::nullopt;
  }
  return total;
}

std::optional<columns> inputs::start() {
  columns all{.count = 0};
  for (auto& list : lists_) {
    const auto own = list.start();
    if (!own) return std::nullopt;
    all.count += own->count;
    all.names.insert(all.names.end(), own->names.begin(), own->names.end());
    all.origin += (all.origin.empty() ? "" : ", and ") + own->origin;
  }
  return all;
}

void inputs::allow_ragged_rows() {
  for (auto& list : lists_) list.allow_ragged_rows();
}

bool inputs::read_in_step(const factor& linked, std::vector<std::string>& values) {
  auto& leader = lists_[linked.first];
  const bool has_more = leader.read(values);
  for (auto index = linked.first + 1; index < linked.end; ++index) {
    auto& other = lists_[index];
    if (other.read(values) != has_more) {
      const auto is_cut = [](const auto& one) { return one && one->is_interrupted(); };
      if (std::ranges::any_of(files_, is_cut)) return false;
      format_.notice("the inputs from " + (has_more ? leader : other).position() +
                     " on are left out, since " + (has_more ? other : leader).name() +
                     ", which is linked to it, is shorter");
      return false;
    }
    if (has_more && other.empty_rows() != leader.empty_rows()) {
      const bool is_ahead = leader.empty_rows() > other.empty_rows();
      throw user_error{(is_ahead ? leader : other).position() + " follows an empty line that " +
                       (is_ahead ? other : leader).name() +
                       " lacks, so the linked lists may be out of step; remove it, or fill it in"};
    }
  }
  return has_more;
}

/// Moves on to the next combination.
bool inputs::advance() {
  if (std::exchange(is_loaded_, true)) {
    for (auto index = factors_.size(); --index > 0;) {
      auto& inner = factors_[index];
      inner.at = (inner.at + 1) % inner.rows.size();
      if (inner.at != 0) return true;
    }
  } else {
    for (auto& inner : std::span{factors_}.subspan(1)) {
      for (std::vector<std::string> row; read_in_step(inner, row); row.clear())
        inner.rows.take(row);
      if (inner.rows.size() == 0) return false;
    }
  }
  leading_.clear();
  return read_in_step(factors_.front(), leading_);
}

bool inputs::read(std::vector<std::string>& values) {
  if (factors_.size() == 1) return read_in_step(factors_.front(), values);
  if (!advance()) return false;
  values.insert(values.end(), leading_.begin(), leading_.end());
  for (const auto& inner : std::span{factors_}.subspan(1)) {
    std::ranges::copy(inner.rows[inner.at], std::back_inserter(values));
  }
  return true;
}

}  // namespace bulkhead::tools
