#include "tools/driver/report/summary.hpp"

#include <algorithm>

#include "tools/common/rows.hpp"
#include "tools/driver/report/final_rows.hpp"

namespace bulkhead::tools::reporting {
namespace {

constexpr std::size_t causes_shown = 20;
/// A later release may add verdicts, but not without end.
constexpr std::size_t most_verdicts = 64;

void count_verdict(std::vector<verdict_count>& verdicts, const std::string& status) {
  const auto known = std::ranges::find(verdicts, status, &verdict_count::status);
  if (known != verdicts.end()) {
    ++known->jobs;
  } else if (verdicts.size() < most_verdicts || status == "ok" || status == "other") {
    verdicts.push_back({status, 1});
  } else {
    count_verdict(verdicts, "other");
  }
}

node_count& count_of(summary& facts, const job_record& job) {
  constexpr std::size_t most_nodes = 20'000;
  const auto& name = job.node.empty() ? std::string{"local"} : job.node;
  return facts
      .nodes[facts.nodes.size() < most_nodes || facts.nodes.contains(name) ? name : "other"];
}

void count_job(summary& facts, const job_record& job) {
  ++facts.jobs;
  if (!job.is_ok()) ++facts.failed;
  if (job.cut_off) ++facts.cut_off;
  if (job.attempts > 1) ++facts.retried;
  if (job.left_processes) ++facts.left_processes;
  if (job.awaits_rerun) ++facts.awaiting_rerun;
  facts.cpu_s += job.cpu_s.value_or(0);
  auto& node = count_of(facts, job);
  ++node.jobs;
  if (!job.is_ok()) ++node.failed;
  node.wall_s += job.wall_s.value_or(0);
  count_verdict(facts.verdicts, job.status);
  facts.time.add(job);
  facts.cpu.add(job);
  facts.memory.add(job);
}

void count_overcome_causes(cause_groups& groups, const job_record& job) {
  for (auto one = job.earlier.begin(); one != job.earlier.end(); ++one) {
    if (std::ranges::find(job.earlier.begin(), one, one->cause, &job_record::cause) != one)
      continue;
    auto attempt = *one;
    attempt.row = job.row;
    attempt.input = job.input;
    groups.add(attempt);
  }
}

}  // namespace

summary summarize(line_reader& lines, const std::function<void(const job_record&)>& each_row) {
  summary facts;
  cause_groups groups;
  cause_groups overcome;
  final_rows outcomes{[&](const job_record& job) {
    count_job(facts, job);
    job.is_ok() ? count_overcome_causes(overcome, job) : groups.add(job);
  }};
  while (const auto line = lines.next()) {
    if (is_zeroed(*line, lines)) {
      ++facts.damaged_lines;
      continue;
    }
    facts.torn_last_line = !lines.was_terminated() && is_torn(*line);
    if (facts.torn_last_line) break;
    auto job = parse_job(*line, lines);
    job.row = ++facts.rows;
    each_row(job);
    if (job.status == "node_lost") ++count_of(facts, job).lost;
    outcomes.add(std::move(job));
  }
  outcomes.finish();

  if (facts.nodes.size() == 1) facts.nodes.erase("local");
  facts.replaced_rows = outcomes.replaced();
  facts.unmatched_rows = outcomes.unmatched();
  std::ranges::stable_sort(facts.verdicts, std::greater{}, [](const verdict_count& one) {
    return std::pair{one.status == "ok", one.jobs};
  });
  facts.causes = groups.largest(causes_shown);
  facts.overcome_causes = overcome.largest(causes_shown);
  facts.causes_are_exact = groups.is_exact() && overcome.is_exact();
  facts.other_failures = facts.failed;
  for (const auto& group : facts.causes) facts.other_failures -= group.count;
  return facts;
}

}  // namespace bulkhead::tools::reporting
