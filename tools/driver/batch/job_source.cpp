#include "tools/driver/batch/job_source.hpp"

namespace bulkhead::tools {

std::unique_ptr<job> job_source::next() {
  while (ready_.empty()) {
    auto made = maker_.next();
    if (!made) return nullptr;
    ++seen_;
    if (results_ == nullptr || results_->recorded().is_empty()) {
      ready_.push_back(std::move(made));
    } else {
      sift(std::move(made));
    }
  }
  auto first = std::move(ready_.front());
  ready_.pop_front();
  first->turn = turns_++;
  return first;
}

/// The inputs of one job may have been parts of several in an earlier run.
void job_source::sift(std::unique_ptr<job> made) {
  using record = recorded_jobs::record;
  auto& recorded = results_->recorded();
  const auto parts = std::max<std::size_t>(made->keys.size(), 1);
  std::vector<std::size_t> to_run;
  bool skips_a_failure = false;
  for (std::size_t part = 0; part < parts; ++part) {
    const auto [earlier, unprinted, next_cap] =
        made->keys.empty() ? recorded.claim(made->argv) : recorded.claim_key(made->keys[part]);
    if (earlier == record::none || (earlier == record::failed && retry_failed_)) {
      to_run.push_back(part);
      made->replaces_failure = made->replaces_failure || earlier == record::failed;
      made->first_cap = std::max(made->first_cap, next_cap);
      continue;
    }
    skips_a_failure = skips_a_failure || earlier == record::failed;
    if (!unprinted) continue;
    auto& restored = *ready_.emplace_back(std::make_unique<job>(job{.index = made->index}));
    results_->restore(*unprinted, restored);
  }
  if (to_run.empty() || skips_a_failure) score_.skip(skips_a_failure);
  if (to_run.empty()) return;
  if (to_run.size() < parts) maker_.narrow(*made, to_run);
  ready_.push_back(std::move(made));
}

}  // namespace bulkhead::tools
