#include <algorithm>

#include <fmt/format.h>

#include "tools/common/text.hpp"
#include "tools/driver/report/views.hpp"
#include "tools/driver/report/wording.hpp"

namespace bulkhead::tools::reporting {
namespace {

class text_report {
 public:
  text_report(const summary& facts, const terminal& screen)
      : facts_{facts},
        screen_{screen},
        columns_{screen ? std::max<std::size_t>(screen.columns(), 40) : 100} {}

  std::string render() {
    text_ = screen_.paint(tone::strong, headline(facts_)) + '\n';
    verdicts();
    for (const auto& note : notes_on(facts_)) paragraph("  ", note);
    if (facts_.jobs == 0) return text_;
    causes("Failures by cause", facts_.causes);
    if (facts_.other_failures > 0) paragraph("  ", other_failures_of(facts_));
    causes(overcome_title, facts_.overcome_causes);
    nodes();
    for (const auto* one : {&facts_.time, &facts_.memory}) ranking(*one);
    for (const auto* one : {&facts_.time, &facts_.memory}) histogram(*one);
    limits();
    return text_;
  }

 private:
  void heading(std::string_view title) {
    text_ += '\n' + screen_.paint(tone::strong, title) + '\n';
  }

  /// Cuts each line to a screen, which loses only the end of a last column.
  void show(const table& rows) {
    const auto whole = rows.render();
    for (std::size_t at = whole.find('\n') + 1, end = 0; at < whole.size(); at = end + 1) {
      end = whole.find('\n', at);
      const auto line = whole.substr(at, end - at);
      text_ += (screen_ ? shortened(line, columns_) : line) + '\n';
    }
  }

  /// Folds at spaces, under the end of `lead`.
  void paragraph(std::string lead, std::string_view raw) {
    const auto words = printable(raw);
    const auto room = columns_ - std::min(lead.size(), columns_ / 2);
    for (std::string_view rest = words; !rest.empty(); lead.assign(lead.size(), ' ')) {
      auto end = rest.size();
      if (display_width(rest) > room) {
        const auto space = rest.rfind(' ', room);
        end = std::min(space != rest.npos ? space : rest.find(' '), end);
      }
      text_ += lead + std::string{rest.substr(0, end)} + '\n';
      rest.remove_prefix(std::min(end + 1, rest.size()));
    }
  }

  /// In a file or a pipe it stays on one line, where grep can find it.
  void job_text(const std::string& lead, std::string_view raw) {
    if (screen_) return paragraph(lead, raw);
    text_ += lead + printable(raw) + '\n';
  }

  void verdicts() {
    for (const auto& [status, jobs] : facts_.verdicts) {
      text_ +=
          fmt::format("  {:>{}}  {:>6}  {}\n", with_commas(jobs), with_commas(facts_.jobs).size(),
                      percentage(jobs, facts_.jobs),
                      screen_.paint(status == "ok" ? tone::good : tone::bad, printable(status)));
    }
  }

  static std::string verdict_of(const job_record& job) {
    return job.status + (job.message.empty() ? "" : ": ") + job.message;
  }

  void causes(std::string_view title, const std::vector<cause_group>& groups) {
    if (groups.empty()) return;
    heading(title);
    const auto width = with_commas(groups.front().count).size();
    const std::string indent(width + 4, ' ');
    for (const auto& group : groups) {
      const auto& job = group.first;
      job_text(fmt::format("  {:>{}}  ", with_commas(group.count), width), verdict_of(job));
      if (!job.complaint.empty()) job_text(indent + "stderr: ", job.complaint);
      for (const auto& [numbers, first] : earlier_attempts_of(job)) {
        job_text(indent + numbers + ": ", verdict_of(*first));
        if (!first->complaint.empty()) job_text(indent + "  stderr: ", first->complaint);
      }
      std::vector<std::string> inputs;
      for (const auto& input : group.inputs) inputs.push_back(shell_quoted(input));
      if (group.count > inputs.size()) inputs.emplace_back("...");
      job_text(indent + (group.count > 1 ? "inputs: " : "input:  "), joined(inputs));
    }
  }

  void nodes() {
    if (facts_.nodes.empty()) return;
    heading("Nodes");
    table rows{"rrrrl", {}};
    for (auto& row : node_rows(facts_, 20)) {
      row.back() = printable(row.back());
      rows.add(row);
    }
    show(rows);
  }

  void ranking(const need& one) {
    if (one.top.empty()) return;
    heading(one.of.ranking_title);
    table rows{"rrll", {}};
    for (const auto& job : one.top) {
      rows.add({amount_of(job, wall_time), amount_of(job, peak_memory), printable(job.status),
                printable(job.input)});
    }
    show(rows);
  }

  void histogram(const need& one) {
    const auto bins = one.used.histogram();
    if (bins.empty()) return;
    heading(one.of.title);
    paragraph("  ", spread_of(one));
    const auto tallest = std::ranges::max(bins, {}, &histogram_bin::count).count;
    const auto longest = std::min<std::size_t>(columns_ - 36, 40);
    // Rounded up, so that one job among a million still shows.
    const auto cells = [&](std::uint64_t count) {
      return (count * longest + tallest - 1) / tallest;
    };
    table rows{"rrl", {}};
    for (const auto& bin : bins) {
      rows.add({range_of(bin, one.of), with_commas(bin.count),
                std::string(cells(bin.count - bin.stopped), '#') +
                    std::string(cells(bin.stopped), '>')});
    }
    show(rows);
    if (std::ranges::any_of(bins, &histogram_bin::stopped)) {
      paragraph("  ", "> marks jobs that were stopped, and might have gone on to use more.");
    }
  }

  void limits() {
    heading("Limits that would fit");
    for (const auto* one : facts_.limits()) {
      for (const auto& [option, reason] : advice_on(*one)) {
        paragraph(option.empty() ? "  " : fmt::format("  {:<14} ", option), reason);
      }
    }
  }

  const summary& facts_;
  const terminal& screen_;
  std::size_t columns_;
  std::string text_;
};

}  // namespace

std::string as_text(const summary& facts, const terminal& screen) {
  return text_report{facts, screen}.render();
}

}  // namespace bulkhead::tools::reporting
