#pragma once

#include <cstddef>
#include <cstdint>
#include <string>

namespace bulkhead::tools {

/// When a batch stops before its inputs end.
struct halt_rule {
  enum class counted : std::uint8_t { failures, successes, jobs };

  /// How many it takes; 0 for never.
  std::size_t count = 0;
  counted what = counted::failures;
  /// Otherwise they finish.
  bool ends_running_jobs = true;
  /// A line on stderr says that it has struck.
  bool is_announced = false;

  /// The value of --halt. Throws `user_error`.
  static halt_rule parse(const std::string& text);

  bool counts(bool has_failed) const {
    return count > 0 && what != (has_failed ? counted::successes : counted::failures);
  }
  std::string announcement() const;
};

}  // namespace bulkhead::tools
