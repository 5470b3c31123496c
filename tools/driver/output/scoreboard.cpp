#include "tools/driver/output/scoreboard.hpp"

#include <fmt/format.h>

#include "tools/common/text.hpp"

namespace bulkhead::tools {
namespace {

std::string as_clock(double seconds) {
  const auto whole = static_cast<long>(std::min(std::ceil(seconds), 1e9));
  if (whole < 3600) return fmt::format("{}:{:02}", whole / 60, whole % 60);
  return fmt::format("{}:{:02}:{:02}", whole / 3600, whole / 60 % 60, whole % 60);
}

}  // namespace

void scoreboard::set_total(std::optional<std::size_t> jobs) {
  const std::scoped_lock lock{mutex_};
  total_ = jobs;
}

void scoreboard::set_nodes(std::pair<std::size_t, std::size_t> attendance) {
  const std::scoped_lock lock{mutex_};
  nodes_ = attendance;
}

void scoreboard::skip(bool had_failed) {
  const std::scoped_lock lock{mutex_};
  ++skipped_;
  if (had_failed) ++skipped_failures_;
}

void scoreboard::record(const job& finished) {
  const std::scoped_lock lock{mutex_};
  ++finished_;
  ++(finished.error ? failed_[finished.error->kind] : ok_);
  const auto& cost = finished.cost;
  if (cost.wall > slowest_.cost.wall) slowest_ = {finished.input.value_or(""), cost};
  if (cost.peak_bytes > largest_.cost.peak_bytes) largest_ = {finished.input.value_or(""), cost};
}

std::size_t scoreboard::successes() const {
  const std::scoped_lock lock{mutex_};
  return ok_;
}

std::size_t scoreboard::failures() const {
  const std::scoped_lock lock{mutex_};
  return finished_ - ok_ + skipped_failures_;
}

std::size_t scoreboard::earlier_failures() const {
  const std::scoped_lock lock{mutex_};
  return skipped_failures_;
}

std::size_t scoreboard::lost() const {
  const std::scoped_lock lock{mutex_};
  const auto found = failed_.find(failure_kind::node_lost);
  return found == failed_.end() ? 0 : found->second;
}

std::string scoreboard::counts(const terminal& screen) const {
  auto text = screen.paint(tone::good, fmt::format("{} ok", ok_));
  for (const auto& [kind, count] : failed_) {
    text += ", " + screen.paint(kind == failure_kind::cancelled ? tone::warning : tone::bad,
                                fmt::format("{} {}", count, to_string(kind)));
  }
  return text;
}

std::string scoreboard::bar(const terminal& screen) const {
  const std::scoped_lock lock{mutex_};
  const auto done = finished_ + skipped_;
  const auto total = std::max(total_.value_or(0), done);
  const double rate = static_cast<double>(finished_) /
                      std::chrono::duration<double>{clock::now() - started_}.count();
  auto text = total_ ? fmt::format("{}/{}", done, total) : fmt::format("{} done", done);
  const auto columns = screen.columns() - 1;
  if (text.size() > columns) return text.substr(0, columns);

  // In order of importance; what does not fit is left out.
  auto room = columns - text.size();
  const auto append = [&](const std::string& shown, std::size_t width) {
    if (width + 2 > room) return false;
    text += "  " + shown;
    room -= width + 2;
    return true;
  };
  const auto append_plain = [&](const std::string& plain) { append(plain, plain.size()); };
  if (!append(counts(screen), counts(terminal{-1}).size()) && finished_ > ok_) {
    const auto brief = fmt::format("{} failed", finished_ - ok_);
    append(screen.paint(tone::bad, brief), brief.size());
  }
  if (const auto [there, all] = nodes_; all > 0) {
    const auto nodes = fmt::format("{}/{} nodes", there, all);
    append(there < all ? screen.paint(tone::warning, nodes) : nodes, nodes.size());
  }
  if (finished_ > 0) append_plain(fmt::format("{:.{}f}/s", rate, rate < 10 ? 1 : 0));
  if (total_ && finished_ > 0) {
    append_plain(as_clock(static_cast<double>(total - done) / rate) + " left");
  }
  constexpr std::size_t frame = 3;
  if (!total_ || total == 0 || room < frame + 8) return text;
  const auto cells = std::min<std::size_t>(room - frame, 24);
  const auto filled = cells * done / total;
  return '[' + std::string(filled, '#') + std::string(cells - filled, '-') + "] " + text;
}

std::string scoreboard::summary(const terminal& screen) const {
  const std::scoped_lock lock{mutex_};
  auto text = fmt::format("{} job{} in {}: {}", finished_, finished_ == 1 ? "" : "s",
                          format_duration(clock::now() - started_), counts(screen));
  if (skipped_ > 0) text += fmt::format("; {} done earlier", skipped_);
  if (const auto done = finished_ + skipped_; total_ > done) {
    text += fmt::format("; {} not run", *total_ - done);
  }
  const auto line = [&](const char* title, const std::string& figure, const std::string& input) {
    const auto whole = fmt::format("{} {:>9}  {}", title, figure, printable(input));
    return '\n' + shortened(whole, screen.columns());
  };
  if (slowest_.cost.wall > clock::duration{}) {
    text += line("slowest", format_duration(slowest_.cost.wall), slowest_.input) +
            line("largest", format_size(largest_.cost.peak_bytes), largest_.input);
  }
  return text + '\n';
}

}  // namespace bulkhead::tools
