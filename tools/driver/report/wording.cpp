#include "tools/driver/report/wording.hpp"

#include <fmt/format.h>

namespace bulkhead::tools::reporting {

std::string with_commas(std::uint64_t number) {
  if (number < 1000) return std::to_string(number);
  return fmt::format("{},{:03}", with_commas(number / 1000), number % 1000);
}

std::string counted(std::uint64_t number, std::string_view noun) {
  return fmt::format("{} {}{}", with_commas(number), noun, number == 1 ? "" : "s");
}

std::string percentage(std::uint64_t part, std::uint64_t whole) {
  const double share = 100 * static_cast<double>(part) / static_cast<double>(whole);
  if (part == whole) return "100%";
  return share < 0.1 ? "<0.1%" : share > 99.9 ? ">99.9%" : fmt::format("{:.1f}%", share);
}

std::string long_time(double seconds) {
  return seconds < 1e9 ? wall_time.for_people(seconds) : fmt::format("{:.0f} h", seconds / 3600);
}

std::string headline(const summary& facts) {
  if (facts.jobs == 0) return "No job has been recorded.";
  return fmt::format("{}, adding up to {} of wall time and {} of CPU time",
                     counted(facts.jobs, "job"), long_time(facts.time.used.total()),
                     long_time(facts.cpu_s));
}

std::vector<std::string> notes_on(const summary& facts) {
  std::vector<std::string> notes;
  const auto note = [&](std::uint64_t number, std::string_view noun, std::string_view rest) {
    if (number > 0) notes.push_back(fmt::format("{} {}.", counted(number, noun), rest));
  };
  note(facts.cut_off, "job", "got cut off by an interrupt or the deadline");
  note(facts.retried, "job",
       "took several attempts; the figures are of the last, but the limits count them all");
  note(facts.left_processes, "job", "left processes behind, which were killed");
  note(facts.awaiting_rerun, "job",
       "had output still unprinted, or lost its node; --resume runs such jobs again");
  note(facts.replaced_rows, "earlier row", "gave way to a later run of the same command");
  note(facts.unmatched_rows, "row", "found no room to be matched, so a rerun job may count twice");
  note(facts.damaged_lines, "damaged line",
       "had zeros, as after a power cut, and got skipped; --resume runs the missing jobs again");
  if (!facts.causes_are_exact) {
    notes.emplace_back("There are too many causes to keep, so the count of each may be low.");
  }
  if (facts.torn_last_line) {
    notes.emplace_back("The last line is left out: it is torn, or is still being written.");
  }
  return notes;
}

std::string other_failures_of(const summary& facts) {
  return "and " + counted(facts.other_failures, "failure") + " with rarer causes";
}

std::vector<attempt_run> earlier_attempts_of(const job_record& job) {
  std::vector<attempt_run> runs;
  for (const auto& one : job.earlier) {
    const auto* first = runs.empty() ? nullptr : runs.back().first;
    if (first != nullptr && first->message == one.message && first->complaint == one.complaint &&
        first->status == one.status) {
      runs.back().numbers = fmt::format("attempts {} to {}", first->attempts, one.attempts);
    } else {
      runs.push_back({fmt::format("attempt {}", one.attempts), &one});
    }
  }
  return runs;
}

std::vector<std::vector<std::string>> node_rows(const summary& facts, std::size_t most) {
  std::vector<std::pair<std::string, node_count>> nodes{facts.nodes.begin(), facts.nodes.end()};
  std::ranges::stable_sort(nodes, std::greater{}, [](const auto& one) {
    return std::pair{one.second.lost, one.second.failed};
  });
  std::vector<std::vector<std::string>> rows{{"jobs", "failed", "lost", "mean time", "node"}};
  for (const auto& [name, one] : nodes) {
    if (rows.size() > most) {
      rows.push_back({"", "", "", "", "and " + with_commas(nodes.size() - most) + " more"});
      break;
    }
    rows.push_back({with_commas(one.jobs), with_commas(one.failed), with_commas(one.lost),
                    one.jobs > 0 ? long_time(one.wall_s / static_cast<double>(one.jobs)) : "",
                    name});
  }
  return rows;
}

std::string spread_of(const need& one) {
  const auto at = [&](double share) { return one.of.for_people(one.used.quantile(share)); };
  return fmt::format("median {}, 90% within {}, 99% within {}, most {}", at(0.5), at(0.9), at(0.99),
                     one.of.for_people(one.used.most()));
}

std::string range_of(const histogram_bin& bin, const resource& of) {
  return (bin.from > 0 ? of.for_people(bin.from) + " to " : "under ") + of.for_people(bin.to);
}

std::string amount_of(const job_record& job, const resource& of) {
  const auto amount = job.*of.figure;
  if (!amount) return "unknown";
  return (was_stopped(job) ? ">" : "") + of.for_people(*amount);
}

std::vector<advice> advice_on(const need& one) {
  const auto& of = one.of;
  const auto option = [&](double limit) { return of.option + (' ' + of.for_option(limit)); };
  std::vector<advice> all;
  // First, or a reader would lower a limit that was already too low.
  if (const auto limit = one.next_limit()) {
    all.push_back(
        {option(*limit),
         fmt::format("is only a guess: {} reached a {} of {}{}, so the true need is unknown.",
                     counted(one.at_limit, "job"), of.limit_name, one.at_limit > 1 ? "up to " : "",
                     of.for_people(one.highest_limit))});
  }
  if (const auto limit = one.fitting_limit()) {
    const auto jobs = one.fits_all() ? "every job that ran"
                                     : "the " + counted(one.finished, "job") + " that finished";
    const auto reason =
        fmt::format("fits {}; the most seen was {}.", jobs, of.for_people(one.most_finished));
    if (limit == one.next_limit()) {
      all.back().reason += " It " + reason;
    } else {
      all.push_back({option(*limit), reason});
    }
  }
  if (!all.empty() && one.stopped_otherwise > 0) {
    all.back().reason += fmt::format(" The {} stopped for other reasons may need more.",
                                     counted(one.stopped_otherwise, "job"));
    if (one.most_when_stopped > one.most_finished) {
      all.back().reason += " One had used " + of.for_people(one.most_when_stopped) + " by then.";
    }
  }
  if (all.empty()) {
    all.push_back(
        {"", fmt::format("No job ran to its end, so no {} is known to fit.", of.limit_name)});
  }
  return all;
}

}  // namespace bulkhead::tools::reporting
