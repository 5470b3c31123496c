#include "tools/driver/journal.hpp"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>

#include "tools/common/rows.hpp"
#include "tools/common/text.hpp"

namespace bulkhead::tools {
namespace {

/// Only the start of one of our own rows is ever thrown away.
bool is_torn(std::string_view line) {
  constexpr std::string_view start = R"({"schema":)";
  if (!line.starts_with(start) && !start.starts_with(line)) return false;
  try {
    std::ignore = nlohmann::json::parse(line);
    return false;
  } catch (const nlohmann::json::parse_error& error) {
    return error.byte > line.size();  // All was well until the text ran out.
  } catch (const nlohmann::json::exception&) {
    return false;
  }
}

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
    if (!lines.was_terminated() && is_torn(*line)) return lines.line_offset();
    if (auto row = parse_row(*line, lines, remedy); !add(row)) {
      throw user_error{lines.position() + " is not the row of a job; " + remedy};
    }
  }
  return std::nullopt;
}

bool recorded_jobs::add(nlohmann::json& row) {
  const bool is_exact = row.contains("argv_base64");
  const auto& argv = row[is_exact ? "argv_base64" : "argv"];
  if (row["kind"] != "job" || !row["status"].is_string() || !is_list_of_words(argv)) return false;
  auto words = argv.get<std::vector<std::string>>();
  if (!is_exact) std::ranges::transform(words, words.begin(), to_base64);
  auto& counts = commands_[key_of(words)];
  if (row["replaces_failure"] == true && counts.failed > 0) --counts.failed;
  // The rows that --json prints can be resumed from too, and they include jobs that were cut short.
  if (row["cut_off"] != true) ++(row["status"] == "ok" ? counts.ok : counts.failed);
  return true;
}

recorded_jobs::record recorded_jobs::claim(const std::vector<std::string>& argv) {
  if (commands_.empty()) return record::none;
  std::vector<std::string> words;
  std::ranges::transform(argv, std::back_inserter(words), to_base64);
  const auto found = commands_.find(key_of(words));
  if (found == commands_.end()) return record::none;
  auto& [ok, failed] = found->second;
  if (ok == 0 && failed == 0) return record::none;
  return ok > 0 ? (--ok, record::ok) : (--failed, record::failed);
}

recorded_jobs::key recorded_jobs::key_of(const std::vector<std::string>& base64_words) {
  auto text = joined(base64_words);
  const auto forwards = std::hash<std::string>{}(text);
  std::ranges::reverse(text);
  return {forwards, std::hash<std::string>{}(text)};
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
  if (resume) {
    load(!dry_run);
  } else if (::lseek(file_.fd(), 0, SEEK_END) > 0) {
    throw user_error{"'" + path_ + "' exists; continue it with --resume, or name another file"};
  }
}

void journal::load(bool may_repair) {
  auto lines = stored_rows(file_.fd(), path_);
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

void journal::append(const job& finished) const {
  if (!write_all(file_.fd(), finished.row(default_row_output))) fail_to("write '" + path_ + "'");
}

}  // namespace bulkhead::tools
