#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "tools/driver/job/input_rows.hpp"

namespace bulkhead::tools {

enum class path_part : std::uint8_t { whole, no_extension, base_name, directory, stem };

std::string_view part_of(std::string_view path, path_part which);

/// `{}`, `{2/.}`, `{-1}`, `{name}`, `{#}` or `{%}`.
struct placeholder {
  enum class meaning : std::uint8_t { every_value, position, column, job_number, job_slot };

  meaning what = meaning::every_value;
  /// From 1, or from -1 at the end. A position counts through all the rows, a column within each.
  std::int64_t index = 0;
  path_part part = path_part::whole;

  bool is_input() const { return what != meaning::job_number && what != meaning::job_slot; }
};

/// Which placeholders there are in one batch.
struct placeholder_syntax {
  /// None under --pipe, which leaves `{#}` and `{%}`.
  tools::columns columns{};
  /// How many rows a position can count through.
  std::size_t rows = 1;
  /// What -I puts in the place of `{}`.
  std::string input_text{};

  struct token {
    std::size_t length;
    /// Empty if the braces are doubled, and the text between the outer ones is meant as it is.
    std::optional<placeholder> found;
  };

  /// What `text` begins with. After a `$`, a name in braces is a shell's. Throws `user_error` for a
  /// list or a column that is not there.
  std::optional<token> token_at(std::string_view text, bool follows_dollar = false) const;
};

}  // namespace bulkhead::tools
