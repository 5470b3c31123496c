#include "libcore/decisions/growth.hpp"

#include <algorithm>

namespace bulkhead::internal {

std::optional<std::size_t> cap_growth::after(std::size_t cap) const {
  return cap < most_ ? std::optional{std::min(2 * cap, most_)} : std::nullopt;
}

void cap_growth::note_success(const usage& cost, bool has_grown) {
  constexpr std::size_t too_few_to_tell = 2;
  // If an item started with a large cap, its peak shows whether later items can start smaller.
  auto needed = has_grown ? cost.cap_bytes : least_;
  while (needed < cost.peak_bytes + cost.peak_bytes / 4 && needed < cost.cap_bytes) needed *= 2;
  needed_[seen_++ % needed_.size()] = std::min(needed, cost.cap_bytes);
  if (seen_ <= too_few_to_tell) return;

  auto latest = needed_;
  const auto count = static_cast<std::ptrdiff_t>(std::min(seen_, latest.size()));
  auto* const median = latest.data() + (count - 1) / 2;
  std::nth_element(latest.data(), median, latest.data() + count);
  first_ = *median;
}

}  // namespace bulkhead::internal
