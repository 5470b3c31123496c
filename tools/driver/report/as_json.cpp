#include <algorithm>
#include <cmath>

#include "tools/common/rows.hpp"
#include "tools/common/text.hpp"
#include "tools/driver/report/views.hpp"

namespace bulkhead::tools::reporting {
namespace {

using ordered = nlohmann::ordered_json;

/// Bytes are whole numbers, as they are in the rows of jobs.
ordered figure(std::optional<double> value) {
  if (!value || *value != std::floor(*value) || *value > 1e19) return or_null(value);
  return static_cast<std::uint64_t>(*value);
}

ordered text_or_null(const std::string& text) { return text.empty() ? ordered{} : ordered(text); }

ordered attempts_json(const job_record& job) {
  auto attempts = ordered::array();
  for (const auto& one : job.earlier) {
    attempts.push_back({{"attempt", one.attempts},
                        {"status", one.status},
                        {"exit_code", or_null(one.exit_code)},
                        {"signal", or_null(one.signal)},
                        {"message", text_or_null(one.message)},
                        {"stderr", text_or_null(one.complaint)}});
  }
  return attempts;
}

ordered cause_json(const cause_group& group) {
  const auto& job = group.first;
  ordered json{{"count", group.count},
               {"status", job.status},
               {"exit_code", or_null(job.exit_code)},
               {"signal", or_null(job.signal)},
               {"message", text_or_null(job.message)},
               {"stderr", text_or_null(job.complaint)},
               {"words_vary", group.words_vary},
               {"inputs", group.inputs}};
  if (!job.earlier.empty()) json["earlier_attempts"] = attempts_json(job);
  if (!std::ranges::all_of(group.inputs, is_utf8)) {
    for (const auto& input : group.inputs) json["inputs_base64"].push_back(to_base64(input));
  }
  return json;
}

ordered ranking_json(const need& one) {
  auto jobs = ordered::array();
  for (const auto& job : one.top) {
    jobs.push_back({{"index", or_null(job.index)},
                    {"input", job.input},
                    {"status", job.status},
                    {"wall_s", or_null(job.wall_s)},
                    {"peak_bytes", figure(job.peak_bytes)},
                    {"stopped", was_stopped(job)}});
    if (!is_utf8(job.input)) jobs.back()["input_base64"] = to_base64(job.input);
  }
  return jobs;
}

ordered spread_json(const distribution& used) {
  const auto if_any = [&](double value) { return used.count() > 0 ? figure(value) : ordered{}; };
  auto bins = ordered::array();
  for (const auto& [from, to, count, stopped] : used.histogram()) {
    bins.push_back(
        {{"from", figure(from)}, {"to", figure(to)}, {"count", count}, {"stopped", stopped}});
  }
  return {{"count", used.count()},
          {"median", if_any(used.quantile(0.5))},
          {"p90", if_any(used.quantile(0.9))},
          {"p99", if_any(used.quantile(0.99))},
          {"max", if_any(used.most())},
          {"histogram", bins}};
}

ordered limit_json(const need& one) {
  ordered json{{"fits_all", one.fits_all() ? figure(one.fitting_limit()) : ordered{}},
               {"fits_finished", figure(one.fitting_limit())},
               {"most_seen", one.finished > 0 ? figure(one.most_finished) : ordered{}},
               {"finished", one.finished},
               {"at_limit", one.at_limit},
               {"stopped_otherwise", one.stopped_otherwise},
               {"highest_limit", one.at_limit > 0 ? figure(one.highest_limit) : ordered{}},
               {"try_next", figure(one.next_limit())}};
  if (one.stopped_otherwise > 0) json["most_when_stopped"] = figure(one.most_when_stopped);
  return json;
}

}  // namespace

std::string as_json(const summary& facts) {
  auto row = new_row("report");
  row.update({{"jobs", facts.jobs},
              {"failed", facts.failed},
              {"verdicts", ordered::object()},
              {"cut_off", facts.cut_off},
              {"retried", facts.retried},
              {"left_processes", facts.left_processes},
              {"awaiting_rerun", facts.awaiting_rerun},
              {"total_wall_s", facts.time.used.total()},
              {"total_cpu_s", facts.cpu_s},
              {"causes", ordered::array()},
              {"other_failures", facts.other_failures},
              {"overcome_causes", ordered::array()},
              {"causes_exact", facts.causes_are_exact},
              {"slowest", ranking_json(facts.time)},
              {"largest", ranking_json(facts.memory)},
              {"wall_s", spread_json(facts.time.used)},
              {"peak_bytes", spread_json(facts.memory.used)},
              {"cap_bytes", limit_json(facts.memory)},
              {"timeout_s", limit_json(facts.time)},
              {"cpu_time_s", limit_json(facts.cpu)},
              {"nodes", ordered::object()},
              {"rows", facts.rows},
              {"replaced_rows", facts.replaced_rows},
              {"unmatched_rows", facts.unmatched_rows},
              {"damaged_lines", facts.damaged_lines},
              {"torn_last_line", facts.torn_last_line}});
  for (const auto& [status, jobs] : facts.verdicts) row["verdicts"][status] = jobs;
  for (const auto& group : facts.causes) row["causes"].push_back(cause_json(group));
  for (const auto& group : facts.overcome_causes)
    row["overcome_causes"].push_back(cause_json(group));
  for (const auto& [name, one] : facts.nodes) {
    row["nodes"][name] = {
        {"jobs", one.jobs}, {"failed", one.failed}, {"lost", one.lost}, {"wall_s", one.wall_s}};
  }
  return json_line(row);
}

}  // namespace bulkhead::tools::reporting
