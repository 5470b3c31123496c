#include "tools/driver/output/printer.hpp"

#include "tools/common/text.hpp"

namespace bulkhead::tools {

using namespace std::chrono_literals;

std::size_t load_of(const job& finished) {
  std::size_t load = 1_KiB + (finished.input ? 2 * finished.input->size() : 0);
  if (finished.earlier_row) load += finished.earlier_row->size();
  for (const auto& word : finished.argv) load += sizeof word + word.size();
  for (const auto* stream : {&finished.out, &finished.err}) {
    load +=
        stream->uses_disk() ? 256_KiB + stream->in_memory() + stream->size() / 32 : stream->size();
  }
  return load;
}

printer::printer(const print_style& style, const scoreboard& score, std::function<void()> on_change,
                 std::function<void(const job&)> on_printed)
    : style_{style},
      score_{score},
      on_change_{std::move(on_change)},
      on_printed_{std::move(on_printed)},
      thread_{[this] { work(); }} {}

printer::~printer() {
  if (thread_.joinable()) finish([] { return false; });
}

bool printer::has_output(const job& finished) const {
  return style_.json || finished.out.size() > 0 || finished.err.size() > 0;
}

void printer::submit(std::unique_ptr<job> finished) {
  const bool is_silent = !has_output(*finished) && !finished->error && !finished->truncated &&
                         finished->cost.leftovers_killed == 0;
  if (is_silent && !style_.keep_order) return;
  load_ += load_of(*finished);
  std::unique_lock lock{mutex_};
  const auto turn = style_.keep_order ? finished->turn : submitted_++;
  waiting_[turn].finished = std::move(finished);
  const bool is_next = turn == next_turn_;
  lock.unlock();
  if (is_next) changed_.notify_all();
}

bool printer::submit_part(std::unique_ptr<job> part, const std::function<bool()>& impatient) {
  std::unique_lock lock{mutex_};
  // A job whose turn has not come cannot be made to wait, since that would hold up all the others.
  const auto has_caught_up = [&] {
    if (!style_.keep_order) return load_ < 256_KiB;
    const auto found = waiting_.find(part->turn);
    return part->turn != next_turn_ || found == waiting_.end() ||
           load_of(*found->second.part) < 32_KiB;
  };
  for (auto seen = writes_.load(); !progressed_.wait_for(lock, 1s, has_caught_up);) {
    if (std::exchange(seen, writes_) != writes_ || !impatient()) continue;
    has_refused_a_part_ = true;
    return false;
  }
  auto& held = waiting_[style_.keep_order ? part->turn : submitted_++].part;
  const auto load_before = held ? load_of(*held) : 0;
  if (held) {
    held->out.append(part->out);
    held->err.append(part->err);
  } else {
    held = std::move(part);
  }
  load_ += load_of(*held) - load_before;
  lock.unlock();
  changed_.notify_all();
  return true;
}

void printer::announce(const std::string& text) {
  load_ += text.size();
  const std::scoped_lock lock{mutex_};
  announcements_.push_back(text);
  changed_.notify_all();
}

bool printer::has_room() const { return load_ < style_.greatest_load; }

bool printer::finish(const std::function<bool()>& impatient) {
  std::unique_lock lock{mutex_};
  closing_ = true;
  changed_.notify_all();
  for (auto seen = writes_.load(); !changed_.wait_for(lock, 1s, [this] { return done_; });) {
    if (std::exchange(seen, writes_) == writes_ && impatient()) return false;
  }
  lock.unlock();
  thread_.join();
  return true;
}

void printer::work() {
  constexpr auto frame_time = 100ms;
  auto next_frame = shows_progress() ? after(frame_time) : no_deadline;
  std::unique_lock lock{mutex_};
  while (!closing_ || !waiting_.empty() || !announcements_.empty()) {
    changed_.wait_until(lock, next_frame, [&] {
      return closing_ || waiting_.contains(next_turn_) || !announcements_.empty();
    });
    std::vector<std::string> lines;
    lines.swap(announcements_);
    const auto [part, finished] = take_next();
    lock.unlock();
    for (const auto& line : lines) {
      write_line(status_.screen() ? printable(line) : line);
      lighten(line.size());
    }
    if (part && finished) part->withholds_stdout = finished->withholds_stdout;
    if (part) print_part(*part);
    if (finished) print_job(*finished);
    lighten((part ? load_of(*part) : 0) + (finished ? load_of(*finished) : 0));
    if (next_frame != no_deadline && std::chrono::steady_clock::now() >= next_frame) {
      if (std::exchange(mid_line_, false)) write_all(STDERR_FILENO, "\n");
      status_.draw(score_.bar(status_.screen()));
      next_frame = after(frame_time);
    }
    lock.lock();
    progressed_.notify_all();
  }
  lock.unlock();
  status_.clear();
  if (mid_line_ && shows_progress()) write_all(STDERR_FILENO, "\n");
  lock.lock();
  done_ = true;
  changed_.notify_all();
}

/// Under the lock.
printer::entry printer::take_next() {
  if (waiting_.empty() || (!closing_ && waiting_.begin()->first != next_turn_)) return {};
  auto next = std::move(waiting_.extract(waiting_.begin()).mapped());
  if (next.finished || !style_.keep_order) ++next_turn_;
  return next;
}

void printer::lighten(std::size_t load) {
  if (load_.fetch_sub(load) >= style_.greatest_load) on_change_();
}

void printer::print_part(job& part) {
  // A stream that was cut ends in the middle of a line, and what follows it would hide the gap.
  if (!part.loss().empty() || torn_.contains(part.turn)) part.withholds_stdout = true;
  try {
    write_streams(part);
    if (!part.loss().empty()) throw user_error{"cannot keep a job's output: " + part.loss()};
  } catch (const user_error& error) {
    loss_ = error.what();
    torn_.insert(part.turn);
  }
}

void printer::print_job(const job& finished) {
  const bool lacks_a_part = torn_.erase(finished.turn) > 0 || has_refused_a_part_;
  try {
    // What is restored from a journal passes through a spool too.
    if (finished.earlier_row && !style_.json && !finished.loss().empty()) {
      throw user_error{"cannot keep a job's output: " + finished.loss()};
    }
    write_job(finished);
    if (write_error_ == 0 && !lacks_a_part) on_printed_(finished);
  } catch (const user_error& error) {
    loss_ = error.what();
  }
}

void printer::write_job(const job& finished) {
  if (style_.json) {
    // Such a row would read as final, and the resumed batch would print another.
    const bool is_unrecorded = finished.withholds_stdout && !finished.runs_again_on_resume();
    if (!is_unrecorded) put(STDOUT_FILENO, finished.row(style_.max_output));
    if (!status_.screen() || stdout_) return;
  } else if (!style_.is_live || finished.earlier_row) {
    write_streams(finished);
  }
  write_remarks(finished);
}

void printer::write_streams(const job& finished) {
  if (!finished.withholds_stdout) write_stream(STDOUT_FILENO, finished.out, finished);
  if (!write_stream(STDERR_FILENO, finished.err, finished) && write_error_ == 0) {
    fail_to("write a job's error output");
  }
}

void printer::write_line(const std::string& text) {
  put(STDERR_FILENO, (mid_line_ || stderr_mid_line_ ? "\n" : "") + text + '\n');
}

bool printer::write_stream(int fd, const spool& stream, const job& finished) {
  if (!style_.tag) {
    return stream.read(stream.size(), [&](std::string_view piece) { return put(fd, piece); });
  }
  const auto& input = finished.input.value();
  const bool is_shown = static_cast<bool>(fd == STDOUT_FILENO ? stdout_ : status_.screen());
  const auto tag = (is_shown ? printable(input) : input) + '\t';
  bool at_line_start = true;
  const bool is_whole = stream.read(stream.size(), [&](std::string_view piece) {
    std::string tagged;
    for (const char byte : piece) {
      if (std::exchange(at_line_start, byte == '\n')) tagged += tag;
      tagged += byte;
      if (tagged.size() >= 64_KiB && !put(fd, std::exchange(tagged, {}))) return false;
    }
    return put(fd, tagged);
  });
  return is_whole && (at_line_start || put(fd, "\n"));
}

void printer::write_remarks(const job& finished) {
  const auto& screen = status_.screen();
  const auto say = [&](tone how, std::string_view verdict, const std::string& cause) {
    const auto input = shortened(printable(finished.input.value()), 200);
    write_line("bulkhead: " + input + ": " + screen.paint(how, verdict) + ": " + printable(cause));
  };
  if (finished.truncated && !style_.json) {
    const auto& loss = finished.loss();
    say(tone::warning, "output truncated",
        loss.empty() ? "more than " + format_size(style_.max_output) + "; raise --max-output"
                     : loss);
  }
  if (const auto killed = finished.leftovers_to_report(); killed > 0) {
    say(tone::warning, "leftovers", leftovers_notice(killed));
  }
  if (finished.error && finished.error->kind != failure_kind::cancelled) {
    const auto attempts = finished.cost.attempts;
    auto which = attempts > 1 ? " (attempt " + std::to_string(attempts) + ')' : "";
    if (!finished.cost.node.empty()) which += " (on " + finished.cost.node.str() + ')';
    // What an earlier attempt left behind is often the cause.
    if (const auto other = finished.earlier.other_failure(*finished.error); !other.empty()) {
      which += "; " + other;
    }
    // Why a node was lost has had a line of its own.
    const bool is_known = finished.error->kind == failure_kind::node_lost && !style_.quiet &&
                          !finished.error->detail.contains("absent_node");
    say(tone::bad, to_string(finished.error->kind),
        (is_known ? "it may or may not have run" : finished.error->message) + which);
  }
}

bool printer::put(int fd, std::string_view bytes) {
  if (bytes.empty() || write_error_ != 0) return write_error_ == 0;
  // Even through a pipe the output may end up on the terminal.
  status_.clear();
  if (fd == STDERR_FILENO) stderr_mid_line_ = !bytes.ends_with('\n');
  if (fd == STDOUT_FILENO ? stdout_ : status_.screen()) mid_line_ = !bytes.ends_with('\n');
  // In pieces, so that a slow reader can be told from one that has stalled.
  for (; !bytes.empty(); ++writes_) {
    const auto piece = bytes.substr(0, 64_KiB);
    if (!write_all(fd, piece)) {
      if (fd != STDOUT_FILENO) return false;
      write_error_ = errno;
      on_change_();
      return false;
    }
    bytes.remove_prefix(piece.size());
  }
  return true;
}

}  // namespace bulkhead::tools
