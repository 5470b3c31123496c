#include <algorithm>

#include <fmt/format.h>

#include "tools/driver/report/timeline_svg.hpp"
#include "tools/driver/report/views.hpp"
#include "tools/driver/report/wording.hpp"
#include "tools/measure/plot.hpp"
#include "tools/measure/report.hpp"

namespace bulkhead::tools::reporting {
namespace {

/// The policy is a second guard, behind the escaping.
constexpr std::string_view report_head =
    R"(<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<style>
.ok { --shade: #7db4e0; } .error { --shade: #ec6a62; } .memory { --shade: #b58ae6; }
.time { --shade: #f0b233; } .cut, .stopped { --shade: #a3abb6; }
h1 { font-size: 1.6em; } h2 { font-size: 1.15em; margin-bottom: .4em; }
code { font: 13px ui-monospace, monospace; overflow-wrap: anywhere; unicode-bidi: isolate; }
table { width: 100%; }
th { color: var(--faint); font-weight: 400; font-size: 13px; }
th, td { padding: .2em .8em .2em 0; vertical-align: baseline; white-space: nowrap; }
.left { text-align: left; } .rest { text-align: left; width: 100%; white-space: normal; }
.causes tr + tr td { border-top: 1px solid var(--rule); padding-block: .45em; }
.causes .rest { width: 55%; overflow-wrap: anywhere; } .causes .rest + .rest { width: 45%; }
.plots { gap: 1em 3em; } .plots > div { min-width: 0; } .plots p { font-size: 13px; }
.bar { display: flex; height: 13px; } .bar.all { height: 20px; gap: 2px; margin: .6em 0; }
.bar span { background: var(--shade); min-width: 3px; }
i { display: inline-block; width: .7em; height: .7em; margin-right: .4em; background: var(--shade); }
.legend { display: flex; flex-wrap: wrap; gap: 0 1.6em; } .legend b { color: var(--ink); }
ul { color: var(--faint); margin: 0 0 1em; padding-left: 1.2em; }
.option { font-weight: 700; font-size: 15px; }
.wide { overflow-x: auto; } .wide svg { min-width: 760px; display: block; }
svg rect { fill: var(--shade); } svg g rect { shape-rendering: crispEdges; }
svg rect:hover, svg g:hover { opacity: .65; }
svg .label { fill: #10161f; font-family: ui-monospace, monospace; pointer-events: none; }
svg .pause { stroke: var(--ink); stroke-dasharray: 3 3; }
</style>
)";

std::string code(std::string_view text) { return "<code>" + html_escaped(text) + "</code>"; }

std::string verdict_html(std::string_view status) {
  return fmt::format(R"(<i class="{}"></i>{})", shade_classes.at(shade_of(status)),
                     html_escaped(status));
}

std::string bar_part(std::string_view style, std::uint64_t part, std::uint64_t whole) {
  if (part == 0) return {};
  return fmt::format(R"(<span class="{}" style="width:{:.2f}%"></span>)", style,
                     100 * static_cast<double>(part) / static_cast<double>(whole));
}

std::string overview_html(const summary& facts) {
  std::string bar;
  std::string legend;
  for (const auto& [status, jobs] : facts.verdicts) {
    bar += bar_part(shade_classes.at(shade_of(status)), jobs, facts.jobs);
    legend += fmt::format("<span>{} <b>{}</b> ({})</span>", verdict_html(status), with_commas(jobs),
                          html_escaped(percentage(jobs, facts.jobs)));
  }
  std::string notes;
  for (const auto& note : notes_on(facts)) notes += "<li>" + html_escaped(note);
  return fmt::format(R"(<p>{}</p><div class="bar all">{}</div><p class="legend">{}</p><ul>{}</ul>)",
                     html_escaped(headline(facts)), bar, legend, notes);
}

std::string limits_html(const summary& facts) {
  std::string html = "<h2>Limits that would fit</h2><table>";
  for (const auto* one : facts.limits()) {
    for (const auto& [option, reason] : advice_on(*one)) {
      html +=
          fmt::format(R"(<tr><td class="left"><code class="option">{}</code><td class="rest">{})",
                      html_escaped(option), html_escaped(reason));
    }
  }
  return html + "</table>";
}

std::string failure_html(const job_record& job) {
  return fmt::format("<b>{}</b> {}<div>{}</div>", verdict_html(job.status),
                     html_escaped(job.message), code(job.complaint));
}

std::string causes_html(std::string_view title, const std::vector<cause_group>& groups) {
  if (groups.empty()) return {};
  auto html = fmt::format(
      R"(<h2>{}</h2><table class="causes">)"
      R"(<tr><th>jobs<th class="rest">cause, as its first job put it<th class="rest">example inputs)",
      title);
  for (const auto& group : groups) {
    html += fmt::format(R"(<tr><td><b>{}</b><td class="rest">{})", with_commas(group.count),
                        failure_html(group.first));
    for (const auto& [numbers, first] : earlier_attempts_of(group.first)) {
      html += numbers + ": " + failure_html(*first);
    }
    html += R"(<td class="rest">)";
    for (const auto& input : group.inputs) html += "<div>" + code(input) + "</div>";
  }
  return html + "</table>";
}

std::string nodes_html(const summary& facts) {
  if (facts.nodes.empty()) return {};
  std::string html = "<h2>Nodes</h2><table>";
  std::string_view cell = "th";
  for (const auto& row : node_rows(facts, 200)) {
    html += "<tr>";
    for (const auto& text : row) {
      html += fmt::format("<{}{}>{}", cell, &text == &row.back() ? R"( class="rest")" : "",
                          html_escaped(text));
    }
    cell = "td";
  }
  return html + "</table>";
}

std::string histogram_html(const need& one) {
  const auto bins = one.used.histogram();
  if (bins.empty()) return {};
  const auto tallest = std::ranges::max(bins, {}, &histogram_bin::count).count;
  auto html = fmt::format("<div><h2>{}</h2><p>{}</p><table>", one.of.title, spread_of(one));
  for (const auto& bin : bins) {
    html += fmt::format(R"(<tr><td>{}<td>{}<td class="rest"><div class="bar">{}{}</div>)",
                        range_of(bin, one.of), with_commas(bin.count),
                        bar_part("ok", bin.count - bin.stopped, tallest),
                        bar_part("stopped", bin.stopped, tallest));
  }
  html += "</table>";
  if (std::ranges::any_of(bins, &histogram_bin::stopped)) {
    html += R"(<p><i class="stopped"></i>stopped, and might have gone on to use more</p>)";
  }
  return html + "</div>";
}

std::string ranking_html(const need& one) {
  if (one.top.empty()) return {};
  auto html = fmt::format(R"(<div><h2>{}</h2><div class="wide"><table><tr><th>time<th>memory)"
                          R"(<th class="left">verdict<th class="rest">input)",
                          one.of.ranking_title);
  for (const auto& job : one.top) {
    html += fmt::format(R"(<tr><td>{}<td>{}<td class="left">{}<td class="rest">{})",
                        html_escaped(amount_of(job, wall_time)),
                        html_escaped(amount_of(job, peak_memory)), verdict_html(job.status),
                        code(job.input));
  }
  return html + "</table></div></div>";
}

}  // namespace

std::string as_html(const summary& facts, const timelines& runs, const std::string& journal_name) {
  auto html = page_start("Report on " + journal_name, report_head) + overview_html(facts);
  const auto section = [&](const std::string& body, std::string_view style = {}) {
    if (!body.empty()) html += fmt::format("\n<section class=\"{}\">{}</section>", style, body);
  };
  if (facts.jobs > 0) {
    section(limits_html(facts));
    section("<h2>Timeline</h2>" + timeline_figures(runs));
    section(causes_html("Failures by cause", facts.causes) +
            (facts.other_failures > 0 ? "<p>" + other_failures_of(facts) + "</p>" : ""));
    section(causes_html(overcome_title, facts.overcome_causes));
    section(nodes_html(facts));
    section(histogram_html(facts.time) + histogram_html(facts.memory), "plots");
    section(ranking_html(facts.time) + ranking_html(facts.memory), "plots");
  }
  return html + "\n</html>\n";
}

}  // namespace bulkhead::tools::reporting
