#include "tools/driver/input/inputs.hpp"

#include <fcntl.h>
#include <sys/eventfd.h>
#include <sys/stat.h>

#include <algorithm>

namespace bulkhead::tools {
namespace {

constexpr std::size_t longest_argument = (std::size_t{128} << 10U) - 1;  // The kernel's limit.
constexpr off_t largest_counted_file = off_t{32} << 20U;

}  // namespace

inputs::lists inputs::split_off(std::vector<std::string>& words) {
  for (const auto& word : words) {
    if (word == "::::" || word == ":::+" || word == "::::+") {
      throw user_error{word +
                       " is not supported; read a file with -a FILE, or list inputs after :::"};
    }
  }
  const auto first = std::ranges::find(words, ":::");
  lists found;
  for (auto word = first; word != words.end(); ++word) {
    if (*word == ":::") {
      found.emplace_back();
    } else {
      found.back().push_back(std::move(*word));
    }
  }
  words.erase(first, words.end());
  return found;
}

inputs::inputs(lists given, const std::string& path, bool nul_separated)
    : lists_{std::move(given)},
      positions_(lists_.size()),
      exhausted_{std::ranges::any_of(lists_, [](const auto& list) { return list.empty(); })},
      nul_separated_{nul_separated} {
  if (!lists_.empty()) {
    if (!path.empty()) throw user_error{"inputs come from -a or from :::, not from both"};
    return;
  }
  if (!path.empty() && path != "-") {
    // A named pipe would otherwise block here, where no deadline applies.
    file_ = {path, O_RDONLY | O_NONBLOCK, "input list"};
    name_ = "'" + path + "'";
  }
  interrupt_ = file{::eventfd(0, EFD_CLOEXEC)};
  if (!interrupt_) fail_to("create an eventfd");
  lines_.emplace(open_lines(std::nullopt));
}

line_reader inputs::open_lines(std::optional<long> offset) const {
  return {bytes_of(descriptor(), name_, offset, interrupt_.fd()),
          name_,
          {.longest = longest_argument,
           .nul_separated = nul_separated_,
           .nul_advice = "; use -0 for NUL-separated inputs, or save UTF-16 with a byte-order mark",
           .length_advice = ", too long to be an argument; give one input on each line"}};
}

std::optional<std::size_t> inputs::count() const {
  std::size_t total = 1;
  if (!lines_) {
    for (const auto& list : lists_) {
      if (__builtin_mul_overflow(total, list.size(), &total)) return std::nullopt;
    }
    return total;
  }
  struct stat status{};
  if (::fstat(descriptor(), &status) != 0 || !S_ISREG(status.st_mode) ||
      status.st_size > largest_counted_file) {
    return std::nullopt;
  }
  try {
    auto again = open_lines(::lseek(descriptor(), 0, SEEK_CUR));
    for (total = 0; again.next(); ++total) {
    }
    return total;
  } catch (const user_error&) {
    return std::nullopt;
  }
}

std::optional<std::vector<std::string>> inputs::next() {
  if (lines_) {
    auto line = lines_->next();
    return line ? std::optional{std::vector{std::move(*line)}} : std::nullopt;
  }
  if (exhausted_) return std::nullopt;
  std::vector<std::string> values;
  for (std::size_t list = 0; list < lists_.size(); ++list) {
    values.push_back(lists_[list][positions_[list]]);
  }
  // The last list varies fastest.
  exhausted_ = true;
  for (auto list = lists_.size(); list-- > 0 && exhausted_;) {
    positions_[list] = (positions_[list] + 1) % lists_[list].size();
    exhausted_ = positions_[list] == 0;
  }
  return values;
}

void inputs::interrupt() const {
  if (interrupt_) ::eventfd_write(interrupt_.fd(), 1);
}

}  // namespace bulkhead::tools
