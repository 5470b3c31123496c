#include "tools/driver/input/input_groups.hpp"

#include <algorithm>
#include <cstring>

namespace bulkhead::tools {
namespace {

/// What the kernel leaves for the arguments of one command.
std::size_t room_for_arguments() {
  std::size_t taken = 8192;  // For the program's path, and the variables that a job is given.
  for (char** entry = environ; *entry != nullptr; ++entry) {
    taken += std::strlen(*entry) + 1 + sizeof(char*);
  }
  const auto limit = static_cast<std::size_t>(::sysconf(_SC_ARG_MAX));
  return limit - std::min(limit, taken);
}

/// Few jobs get long commands, since starting one costs as much as passing thousands of arguments.
/// Many get shorter ones, which bounds the memory. Half of what there is stays for a command that
/// passes its arguments on with more.
std::size_t room_when_filling(std::size_t jobs) {
  constexpr std::size_t for_all_jobs = std::size_t{2} << 20U;
  return std::min(room_for_arguments() / 2,
                  std::clamp(for_all_jobs / jobs, longest_argument, for_all_jobs / 2));
}

}  // namespace

input_groups::input_groups(inputs& from, const command_template& command, std::size_t most,
                           std::optional<std::size_t> spread)
    : from_{from}, command_{command}, most_{most}, spread_{spread} {
  const auto in_all = spread ? room_when_filling(*spread) : room_for_arguments();
  const auto fixed = command.fixed_size();
  room_ = {in_all - std::min(in_all, fixed.in_all),
           longest_argument - std::min(longest_argument, fixed.in_one)};
  // A smaller group would change which input {2} is.
  if (!spread && command.uses(placeholder::meaning::position)) room_ = {SIZE_MAX, SIZE_MAX};
}

std::optional<input_rows> input_groups::next() {
  // Enough is held back to keep every job busy if the inputs end now.
  constexpr std::size_t most_held = 64;
  while (!is_over_ && closed_.size() < std::min(spread_.value_or(1), most_held)) {
    is_over_ = !read_one();
    if (!is_over_) continue;
    close_group();
    if (spread_) share_out_the_rest();
  }
  if (closed_.empty() && mistake_) std::rethrow_exception(mistake_);
  if (closed_.empty()) return std::nullopt;
  auto first = std::move(closed_.front());
  closed_.pop_front();
  return first;
}

bool input_groups::read_one() {
  row_.clear();
  try {
    if (!from_.read(row_)) return false;
  } catch (const user_error&) {
    mistake_ = std::current_exception();
    return false;
  }
  add(row_);
  return true;
}

void input_groups::add(std::span<std::string> row) {
  if (most_ > 1) {
    const auto [in_all, in_one] = command_.size_for(row);
    if (open_size_.in_all + in_all > room_.in_all || open_size_.in_one + in_one > room_.in_one) {
      close_group();
    }
    open_size_ = {open_size_.in_all + in_all, open_size_.in_one + in_one};
  }
  open_.take(row);
  if (open_.size() == most_) close_group();
}

void input_groups::close_group() {
  if (open_.size() == 0) return;
  const auto& last = closed_.emplace_back(std::exchange(open_, {}));
  open_size_ = {};
  open_.values.reserve(last.values.size());
  open_.ends.reserve(last.size());
}

void input_groups::share_out_the_rest() {
  auto rest = std::exchange(closed_, {});
  std::size_t rows = 0;
  for (const auto& group : rest) rows += group.size();
  most_ = std::min(most_, (rows + *spread_ - 1) / *spread_);
  for (auto& group : rest) {
    for (std::size_t row = 0; row < group.size(); ++row) {
      add(std::span{group.values}.subspan(group.start_of(row), group[row].size()));
    }
  }
  close_group();
}

}  // namespace bulkhead::tools
