#pragma once

#include <string>

#include <nlohmann/json.hpp>

#include "tools/common/line_reader.hpp"

// The files of JSON Lines that users keep: journals, results and baselines.
namespace bulkhead::tools {

/// Raise it only together with a way to read every earlier one.
inline constexpr int current_schema = 1;

/// A row with its first two fields.
nlohmann::ordered_json new_row(const char* kind);

/// With `keeps_nul`, each line has to pass through `is_zeroed`.
line_reader stored_rows(int fd, const std::string& path, bool keeps_nul = false);

/// Whether the line is what is left of our own rows where blocks of the file read as zeros, as they
/// can after a power cut. Throws `user_error` for any other line with a NUL byte.
bool is_zeroed(std::string_view line, const line_reader& reader);

/// Whether the line is the start of one of our own rows. Nothing else is ever thrown away.
bool is_torn(std::string_view line);

/// The row on the line that `reader` last returned. Throws `user_error`, naming the line and ending
/// in `remedy`, if it is damaged; and if it comes from a newer release.
nlohmann::json parse_row(const std::string& line, const line_reader& reader,
                         const std::string& remedy);

}  // namespace bulkhead::tools
