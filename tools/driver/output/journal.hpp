#pragma once

#include <cstddef>
#include <cstdint>
#include <map>
#include <string>
#include <vector>

#include "tools/common/line_reader.hpp"
#include "tools/driver/job/job.hpp"

namespace bulkhead::tools {

/// What a journal says has been done, by command.
class recorded_jobs {
 public:
  enum class record : std::uint8_t { none, ok, failed };

  /// The place of a row in the file.
  struct extent {
    std::uint64_t offset;
    std::size_t length;
  };

  struct finding {
    record verdict = record::none;
    /// Its row, if the driver that wrote it never got to print the job.
    std::optional<extent> unprinted{};
    /// For a job that has not succeeded: the cap to try next, or 0.
    std::size_t next_cap = 0;
  };

  /// Reads every row. Returns the offset of a torn last line, if there is one. Throws `user_error`.
  std::optional<std::uint64_t> read(line_reader& lines);
  /// What to tell the user of the lines that zeros have damaged; empty if there were none.
  std::string damage_notice() const;

  /// Each row answers once, so a command that is listed twice needs two.
  finding claim(const std::vector<std::string>& argv);
  /// The same for one of a row's `keys`. The first one answers for its output.
  finding claim_key(std::uint64_t job_key) { return claim_command({job_key, 0}); }
  bool is_empty() const { return commands_.empty(); }

  /// The median of the caps that successful jobs needed; 0 if none has had one.
  std::size_t usual_cap() const;

 private:
  struct tally {
    std::uint32_t ok = 0;
    std::uint32_t failed = 0;
  };
  /// Hashes, so that millions of commands fit in memory: the `job_key`, and another one of the
  /// argv, or 0 where that is not known.
  using key = std::pair<std::uint64_t, std::uint64_t>;

  static key key_of(const std::vector<std::string>& argv);
  key as_recorded(const key& command) const;
  bool add(nlohmann::json& row, extent where);
  /// None if the row is not that of a job.
  static std::vector<key> keys_of(nlohmann::json& row);
  finding claim_command(const key& command);
  void note_cap(nlohmann::json& row, const std::vector<key>& commands);
  std::optional<extent> take_unprinted(const key& command, record verdict);

  std::size_t damaged_lines_ = 0;
  std::string first_damaged_line_;
  std::map<key, tally> commands_;
  std::map<key, std::size_t> next_caps_;
  /// How many jobs needed each cap.
  std::map<std::size_t, std::size_t> fitting_caps_;
  std::multimap<std::pair<key, record>, extent> unprinted_;
};

/// The file behind --results. Each row is appended with one write, so it survives SIGKILL.
class journal {
 public:
  /// Takes the file for this driver alone. `resume` reads it, and without that it must be new.
  /// A `dry_run` changes nothing. Throws `user_error`.
  journal(std::string path, bool resume, bool dry_run);

  recorded_jobs& recorded() { return recorded_; }
  /// `will_print`: the row is marked as unprinted, until `note_printed`.
  void append(job& finished, bool will_print) const;
  void note_printed(const job& finished) const;
  /// It is a regular file. Only then are there the next two.
  bool is_resumable() const { return static_cast<bool>(marks_); }
  std::uint64_t size() const;
  /// Takes back the rows that were appended since it had this size.
  void cut_at(std::uint64_t size) const;
  /// Gives a job the output that an earlier driver has left unprinted.
  void restore(recorded_jobs::extent row, job& finished) const;

 private:
  void load(bool may_repair);

  std::string path_;
  file file_;
  /// The same file, for writing in place; none if it is not a regular one.
  file marks_;
  recorded_jobs recorded_;
};

}  // namespace bulkhead::tools
