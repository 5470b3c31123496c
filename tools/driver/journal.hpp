#pragma once

#include <cstddef>
#include <cstdint>
#include <map>
#include <string>
#include <vector>

#include "tools/common/line_reader.hpp"
#include "tools/driver/job.hpp"

namespace bulkhead::tools {

/// What a journal says has been done, by command.
class recorded_jobs {
 public:
  enum class record : std::uint8_t { none, ok, failed };

  /// Reads every row. Returns the offset of a torn last line, if there is one. Throws `user_error`.
  std::optional<std::uint64_t> read(line_reader& lines);

  /// Each row answers once, so a command that is listed twice needs two.
  record claim(const std::vector<std::string>& argv);

 private:
  struct tally {
    std::uint32_t ok = 0;
    std::uint32_t failed = 0;
  };
  /// Two hashes, so that millions of commands fit in memory.
  using key = std::pair<std::uint64_t, std::uint64_t>;

  static key key_of(const std::vector<std::string>& base64_words);
  bool add(nlohmann::json& row);

  std::map<key, tally> commands_;
};

/// The file behind --results. Each row is appended with one write, so it survives SIGKILL.
class journal {
 public:
  /// Takes the file for this driver alone. `resume` reads it, and without that it must be new.
  /// A `dry_run` changes nothing. Throws `user_error`.
  journal(std::string path, bool resume, bool dry_run);

  recorded_jobs& recorded() { return recorded_; }
  void append(const job& finished) const;

 private:
  void load(bool may_repair);

  std::string path_;
  file file_;
  recorded_jobs recorded_;
};

}  // namespace bulkhead::tools
