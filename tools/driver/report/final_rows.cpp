#include "tools/driver/report/final_rows.hpp"

#include <algorithm>
#include <array>
#include <cstring>

namespace bulkhead::tools::reporting {
namespace {

constexpr std::size_t most_replacements = 2'000'000;
constexpr std::size_t most_unfinished = 10'000;
constexpr std::size_t flush_bytes = 65536;

constexpr std::array text_fields{&job_record::status, &job_record::input, &job_record::message,
                                 &job_record::complaint, &job_record::node};

struct stored_head {
  job_figures figures;
  std::array<std::uint16_t, text_fields.size()> sizes{};
  /// How many earlier attempts follow its text.
  std::uint16_t earlier = 0;
};
static_assert(std::is_trivially_copyable_v<stored_head>);

void store(const job_record& job, std::string& bytes) {
  stored_head head{.figures = job, .earlier = static_cast<std::uint16_t>(job.earlier.size())};
  std::ranges::transform(text_fields, head.sizes.begin(), [&](auto field) {
    return static_cast<std::uint16_t>((job.*field).size());
  });
  bytes.append(reinterpret_cast<const char*>(&head), sizeof head);
  for (const auto field : text_fields) bytes += job.*field;
  for (const auto& one : job.earlier) store(one, bytes);
}

/// Takes a job from the front of `bytes`, if all of it is there.
std::optional<job_record> take_stored(std::string_view& bytes) {
  stored_head head;
  if (bytes.size() < sizeof head) return std::nullopt;
  std::memcpy(&head, bytes.data(), sizeof head);
  auto rest = bytes.substr(sizeof head);
  job_record job{head.figures, {}, {}, {}, {}, {}};
  for (std::size_t field = 0; field < text_fields.size(); ++field) {
    if (rest.size() < head.sizes[field]) return std::nullopt;
    job.*text_fields[field] = rest.substr(0, head.sizes[field]);
    rest.remove_prefix(head.sizes[field]);
  }
  while (job.earlier.size() < head.earlier) {
    auto one = take_stored(rest);
    if (!one) return std::nullopt;
    job.earlier.push_back(std::move(*one));
  }
  bytes = rest;
  return job;
}

}  // namespace

void final_rows::add(job_record job) {
  if (drop_earlier_run(job)) {
    ++replaced_;
  } else if (job.replaces_failure && replacements_.size() < most_replacements) {
    replacements_.emplace_back(job.command, job.row);
    for (const auto key : job.other_keys) replacements_.emplace_back(key, job.row);
  } else if (job.replaces_failure) {
    ++unmatched_;
  }
  if (!job.cut_off && !job.awaits_rerun) return settle(job);
  if (interrupted_.size() + awaiting_rerun_.size() == most_unfinished) {
    ++unmatched_;
    return settle(job);
  }
  const mention place{job.command, job.index.value_or(0)};
  (job.cut_off ? interrupted_ : awaiting_rerun_).emplace(place, std::move(job));
}

/// One batch can hold a command twice, and only the index tells its twin from its rerun. A batch
/// may also be resumed with other inputs, so a finished row takes any index that awaits a rerun.
bool final_rows::drop_earlier_run(const job_record& job) {
  for (auto* waiting : {&interrupted_, &awaiting_rerun_}) {
    const auto same = waiting->find({job.command, job.index.value_or(0)});
    if (same == waiting->end()) continue;
    waiting->erase(same);
    return true;
  }
  if (job.cut_off || job.awaits_rerun || job.replaces_failure) return false;
  const auto moved = awaiting_rerun_.lower_bound({job.command, 0});
  if (moved == awaiting_rerun_.end() || moved->first.first != job.command) return false;
  awaiting_rerun_.erase(moved);
  return true;
}

void final_rows::settle(const job_record& job) {
  if (job.is_ok()) return take_(job);
  store(job, unflushed_);
  if (unflushed_.size() >= flush_bytes) flush();
}

void final_rows::flush() {
  failures_.append(unflushed_);
  unflushed_.clear();
  if (!failures_.loss().empty()) {
    throw user_error{"cannot set the failed rows aside: " + failures_.loss()};
  }
}

/// Failures come in the order of their rows, and each takes the first free replacement after it.
/// So all before a taken one are out of reach too, and zeroing its row keeps the search valid.
bool final_rows::is_replaced(const job_record& failed) {
  const auto later = std::upper_bound(replacements_.begin(), replacements_.end(),
                                      mention{failed.command, failed.row});
  if (later == replacements_.end() || later->first != failed.command) return false;
  later->second = 0;
  return true;
}

void final_rows::finish() {
  flush();
  std::ranges::sort(replacements_);
  const auto pass_on = [&](const job_record& job) {
    if (!job.is_ok() && is_replaced(job)) {
      ++replaced_;
    } else {
      take_(job);
    }
  };
  std::string unread;
  failures_.read(failures_.size(), [&](std::string_view piece) {
    std::string_view rest = unread += piece;
    while (const auto job = take_stored(rest)) pass_on(*job);
    unread.erase(0, unread.size() - rest.size());
    return true;
  });
  for (const auto* waiting : {&interrupted_, &awaiting_rerun_}) {
    for (const auto& entry : *waiting) take_(entry.second);
  }
}

}  // namespace bulkhead::tools::reporting
