#include "tools/driver/output/journal.hpp"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>

#include <bit>

#include "tools/common/rows.hpp"
#include "tools/common/text.hpp"
#include "tools/driver/job/job_key.hpp"

namespace bulkhead::tools {
namespace {

/// The last field of a row whose job has output. Its digit changes in place, which is atomic, and
/// leaves the file with one row for each job.
constexpr std::string_view mark_field = R"("unprinted":)";
enum mark : char { printed = '0', in_the_row = '1', must_run_again = '2' };

bool is_list_of_words(const nlohmann::json& value) {
  return value.is_array() && std::ranges::all_of(value, &nlohmann::json::is_string);
}

}  // namespace

std::optional<std::uint64_t> recorded_jobs::read(line_reader& lines) {
  const std::string remedy = "remove that line to have its job run again, or name another file";
  while (const auto line = lines.next()) {
    if (lines.is_utf16()) {
      throw user_error{lines.position() +
                       " is UTF-16, which rows cannot be added to; save as UTF-8"};
    }
    if (is_zeroed(*line, lines)) {
      if (damaged_lines_++ == 0) first_damaged_line_ = lines.position();
      if (!lines.was_terminated()) return lines.line_offset();
      continue;
    }
    if (!lines.was_terminated() && is_torn(*line)) return lines.line_offset();
    if (auto row = parse_row(*line, lines, remedy);
        !add(row, {lines.line_offset(), line->size()})) {
      throw user_error{lines.position() + " is not the row of a job; " + remedy};
    }
  }
  return std::nullopt;
}

std::string recorded_jobs::damage_notice() const {
  if (damaged_lines_ == 0) return {};
  const auto more =
      damaged_lines_ > 1 ? " and " + std::to_string(damaged_lines_ - 1) + " more" : "";
  return "skipped " + first_damaged_line_ + more +
         ", damaged by zeros as after a power cut; jobs that have no other row run again";
}

std::vector<recorded_jobs::key> recorded_jobs::keys_of(nlohmann::json& row) {
  const bool is_exact = row.contains("argv_base64");
  const auto& argv = row[is_exact ? "argv_base64" : "argv"];
  if (row["kind"] != "job" || !row["status"].is_string() || !is_list_of_words(argv)) return {};
  if (!row.contains("keys")) {
    auto words = argv.get<std::vector<std::string>>();
    if (is_exact) std::ranges::transform(words, words.begin(), from_base64);
    return {key_of(words)};
  }
  std::vector<key> keys;
  for (const auto one : parse_keys(row["keys"])) keys.emplace_back(one, 0);
  return keys;
}

bool recorded_jobs::add(nlohmann::json& row, extent where) {
  auto commands = keys_of(row);
  if (commands.empty()) return false;
  for (auto& command : commands) command = as_recorded(command);
  note_cap(row, commands);
  const bool replaces_failure = row["replaces_failure"] == true;
  // The rows that --json prints can be resumed from too, and they include jobs that were cut short.
  const bool must_run = row["cut_off"] == true || row["status"] == "node_lost" ||
                        row["unprinted"] == must_run_again - '0';
  const auto verdict = row["status"] == "ok" ? record::ok : record::failed;
  for (const auto& command : commands) {
    auto& counts = commands_[command];
    if (replaces_failure && counts.failed > 0) {
      --counts.failed;
      take_unprinted(command, record::failed);
    }
    if (!must_run) ++(verdict == record::ok ? counts.ok : counts.failed);
  }
  if (!must_run && row["unprinted"] == in_the_row - '0') {
    unprinted_.emplace(std::pair{commands.front(), verdict}, where);
  }
  return true;
}

void recorded_jobs::note_cap(nlohmann::json& row, const std::vector<key>& commands) {
  if (!row["cap_bytes"].is_number_unsigned()) return;
  const auto cap = std::min(row["cap_bytes"].get<std::size_t>(), SIZE_MAX / 2);
  if (row["status"] == "ok") {
    // A job that did not have to grow may have been given far more than it needed.
    const auto& peak = row["peak_bytes"];
    const bool is_known_to_need_it = row.contains("attempts") || !peak.is_number_unsigned();
    const auto ample =
        is_known_to_need_it ? cap : std::bit_ceil(std::min(cap, peak.get<std::size_t>()));
    ++fitting_caps_[std::min(cap, ample)];
  } else {
    const auto next = row["status"] == "memory_exceeded" ? 2 * cap : cap;
    for (const auto& command : commands) next_caps_[command] = next;
  }
}

std::size_t recorded_jobs::usual_cap() const {
  std::size_t jobs = 0;
  for (const auto& [cap, count] : fitting_caps_) jobs += count;
  std::size_t at_most = 0;
  for (const auto& [cap, count] : fitting_caps_) {
    at_most += count;
    if (2 * at_most >= jobs) return cap;
  }
  return 0;
}

std::optional<recorded_jobs::extent> recorded_jobs::take_unprinted(const key& command,
                                                                   record verdict) {
  const auto [first, end] = unprinted_.equal_range({command, verdict});
  if (first == end) return std::nullopt;
  return unprinted_.extract(first).mapped();
}

recorded_jobs::finding recorded_jobs::claim(const std::vector<std::string>& argv) {
  if (commands_.empty()) return {};
  return claim_command(key_of(argv));
}

recorded_jobs::finding recorded_jobs::claim_command(const key& command) {
  const auto found = commands_.find(as_recorded(command));
  if (found == commands_.end()) return {};
  auto& [ok, failed] = found->second;
  const auto known = next_caps_.find(found->first);
  const auto next_cap = known == next_caps_.end() ? 0 : known->second;
  if (ok == 0 && failed == 0) return {.next_cap = next_cap};
  const auto verdict = ok > 0 ? (--ok, record::ok) : (--failed, record::failed);
  return {verdict, take_unprinted(found->first, verdict), next_cap};
}

recorded_jobs::key recorded_jobs::key_of(const std::vector<std::string>& argv) {
  return {job_key{argv}.value(), std::hash<std::string>{}(joined(argv, {"\0", 1})) | 1U};
}

/// An input is the same work whether it had a job to itself or was one of a row's `keys`.
recorded_jobs::key recorded_jobs::as_recorded(const key& command) const {
  const auto first = commands_.lower_bound({command.first, 0});
  const bool is_the_same = first != commands_.end() && first->first.first == command.first &&
                           (first->first.second == 0 || command.second == 0);
  return is_the_same ? first->first : command;
}

journal::journal(std::string path, bool resume, bool dry_run) : path_{std::move(path)} {
  if (dry_run && (!resume || ::access(path_.c_str(), F_OK) != 0)) return;
  const int access = dry_run ? O_RDONLY : O_CREAT | O_APPEND | (resume ? O_RDWR : O_WRONLY);
  file_ = {path_, access, "results file"};
  struct stat status{};
  if (::fstat(file_.fd(), &status) != 0 || !S_ISREG(status.st_mode)) return;
  if (!dry_run && ::flock(file_.fd(), LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK) {
    throw user_error{"another bulkhead is writing '" + path_ + "'; wait, or name another file"};
  }
  // Through a descriptor that appends, Linux does so even for `pwrite`.
  const auto same_file = "/proc/self/fd/" + std::to_string(file_.fd());
  if (!dry_run) marks_ = file{::open(same_file.c_str(), O_WRONLY | O_CLOEXEC)};
  if (resume) {
    load(!dry_run);
  } else if (::lseek(file_.fd(), 0, SEEK_END) > 0) {
    throw user_error{"'" + path_ + "' exists; continue it with --resume, or name another file"};
  }
}

void journal::load(bool may_repair) {
  auto lines = stored_rows(file_.fd(), path_, true);
  const auto torn = recorded_.read(lines);
  if (!may_repair) return;
  if (torn && ::ftruncate(file_.fd(), static_cast<off_t>(*torn)) != 0) {
    fail_to("remove the torn last line of '" + path_ + "'");
  }
  char last = '\n';
  const auto size = ::lseek(file_.fd(), 0, SEEK_END);
  if (size > 0 && ::pread(file_.fd(), &last, 1, size - 1) == 1 && last != '\n') {
    if (!write_all(file_.fd(), "\n")) fail_to("write '" + path_ + "'");
  }
}

void journal::append(job& finished, bool will_print) const {
  auto line = finished.row(default_row_output);
  constexpr std::string_view row_end = "}\n";
  // SIGKILL may be on its way to the driver too, and the verdict counts only if it lives to print
  // it.
  const bool is_in_doubt = finished.looks_killed_from_outside();
  const bool is_marked = (will_print || is_in_doubt) && marks_;
  if (is_marked) {
    const bool fits = std::max(finished.out.size(), finished.err.size()) <= default_row_output;
    line.insert(line.size() - row_end.size(),
                ',' + std::string{mark_field} +
                    static_cast<char>(fits && !is_in_doubt ? in_the_row : must_run_again));
  }
  if (!write_all(file_.fd(), line)) fail_to("write '" + path_ + "'");
  if (!is_marked) return;
  finished.unprinted_mark =
      static_cast<std::uint64_t>(::lseek(file_.fd(), 0, SEEK_CUR)) - row_end.size() - 1;
}

void journal::note_printed(const job& finished) const {
  if (!finished.unprinted_mark) return;
  // If this fails, a resumed batch prints the job again, which loses nothing.
  const char digit = printed;
  std::ignore = ::pwrite(marks_.fd(), &digit, 1, static_cast<off_t>(*finished.unprinted_mark));
}

std::uint64_t journal::size() const {
  return static_cast<std::uint64_t>(::lseek(file_.fd(), 0, SEEK_END));
}

void journal::cut_at(std::uint64_t size) const {
  if (::ftruncate(file_.fd(), static_cast<off_t>(size)) == 0) return;
  fail_to("remove the rows of interrupted jobs from the end of '" + path_ + "'");
}

void journal::restore(recorded_jobs::extent row, job& finished) const {
  // With room for a byte-order mark, which the length leaves out.
  std::string line(row.length + 3, '\0');
  const auto size = ::pread(file_.fd(), line.data(), line.size(), static_cast<off_t>(row.offset));
  if (size < 0) fail_to("read '" + path_ + "'");
  line.resize(std::min(static_cast<std::size_t>(size), line.find('\n')));
  auto fields = nlohmann::ordered_json::parse(line, nullptr, false);
  if (!fields.is_object()) throw user_error{"'" + path_ + "' has changed since it was opened"};

  const auto bytes_in = [&](const std::string& name) {
    const bool is_encoded = fields.contains(name + "_base64");
    const auto text = fields.value(is_encoded ? name + "_base64" : name, nlohmann::ordered_json{});
    if (!text.is_string()) return std::string{};
    return is_encoded ? from_base64(text.get<std::string>()) : text.get<std::string>();
  };
  finished.input = bytes_in("input");
  finished.out.append(bytes_in("stdout"));
  finished.err.append(bytes_in("stderr"));
  fields.erase("unprinted");
  finished.earlier_row = json_line(fields);
  const auto digit = line.find(in_the_row, line.rfind(mark_field));
  if (digit != std::string::npos) finished.unprinted_mark = row.offset + digit;
}

}  // namespace bulkhead::tools
