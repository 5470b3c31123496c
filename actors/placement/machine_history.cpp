#include "actors/placement/machine_history.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace bulkhead::internal {
namespace {

constexpr std::size_t fewest_failures_to_rest = 4;
constexpr duration first_rest = std::chrono::seconds{10};
constexpr duration longest_rest = std::chrono::minutes{10};

}  // namespace

machine_history::record& machine_history::record_of(node_name where) {
  const auto bit = std::uint64_t{1} << (records_.size() % 64);
  return records_.try_emplace(&where.str(), record{where, bit}).first->second;
}

void machine_history::mark(std::span<machine> all, time_point now) {
  for (auto& one : all) {
    const auto& past = record_of(one.name);
    one.is_resting = past.pause > duration{} && (now < past.rests_until || !one.is_idle);
    one.history_bit = past.bit;
  }
}

bool machine_history::note_success(node_name where) {
  auto& past = record_of(where);
  const bool was_rested = std::exchange(past.pause, {}) > duration{};
  if (was_rested) --rested_;
  if (!was_rested && past.failures_in_a_row >= fewest_failures_to_rest) --suspects_;
  ++past.successes;
  past.failures_in_a_row = 0;
  past.last_success_at = ++outcomes_;
  return was_rested;
}

void machine_history::note_failure(node_name where, time_point now) {
  auto& past = record_of(where);
  ++outcomes_;
  ++past.failures;
  if (++past.failures_in_a_row == 1) past.failing_since = outcomes_;
  if (past.failures_in_a_row == fewest_failures_to_rest) ++suspects_;
  if (past.pause == duration{} || now < past.rests_until) return;
  past.pause = std::min(2 * past.pause, longest_rest);
  past.rests_until = now + past.pause;
}

std::uint64_t machine_history::with_failure(std::uint64_t failed_on, node_name where,
                                            std::span<const machine> all) {
  const auto bit = record_of(where).bit;
  const bool has_another_to_try = std::ranges::any_of(all, [&](const machine& one) {
    const auto& past = record_of(one.name);
    return past.pause == duration{} && ((failed_on | bit) & past.bit) == 0;
  });
  return has_another_to_try ? failed_on | bit : bit;
}

/// Whether another machine has done so well meanwhile that chance cannot explain the failures.
bool machine_history::fails_alone(const record& suspect) const {
  // One that has worked before is more likely to have met a stretch of bad inputs.
  const bool has_worked = suspect.successes > 0;
  if (has_worked && suspect.failures_in_a_row < 4 * fewest_failures_to_rest) return false;
  return std::ranges::any_of(records_, [&](const auto& entry) {
    const auto& other = entry.second;
    if (other.failures_in_a_row > 0 || other.last_success_at < suspect.failing_since) return false;
    const auto failure_rate = static_cast<double>(other.failures + 1) /
                              static_cast<double>(other.failures + other.successes + 2);
    const auto chance = std::pow(failure_rate, static_cast<double>(suspect.failures_in_a_row));
    return chance < (has_worked ? 1e-9 : 1e-3);
  });
}

std::vector<machine_history::rest> machine_history::rest_failing_machines(time_point now) {
  std::vector<rest> begun;
  if (suspects_ == 0) return begun;
  for (auto& [key, one] : records_) {
    if (one.pause > duration{} || one.failures_in_a_row < fewest_failures_to_rest) continue;
    if (!fails_alone(one)) continue;
    one.pause = first_rest;
    one.rests_until = now + first_rest;
    --suspects_;
    ++rested_;
    begun.push_back({one.name, one.failures_in_a_row});
  }
  return begun;
}

}  // namespace bulkhead::internal
