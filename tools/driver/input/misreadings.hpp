#pragma once

#include <optional>
#include <string>
#include <vector>

namespace bulkhead::tools {

/// A notice for each thing in a command that will run without an error, but not as it would under
/// GNU parallel or bash.
std::vector<std::string> likely_misreadings(const std::vector<std::string>& words,
                                            const std::optional<std::string>& shell);

/// The part of that which concerns the shell.
std::optional<std::string> misreading_by_shell(const std::string& script,
                                               const std::optional<std::string>& shell);

/// For a table that is read without a header: the command seems to name one of its columns.
std::optional<std::string> misreading_of_header(const std::vector<std::string>& words,
                                                const std::vector<std::string>& first_row);

/// For a command under --pipe: it seems to expect an input in its arguments.
std::optional<std::string> misreading_of_pipe(const std::vector<std::string>& words);

/// For an input of --commands. Throws `user_error` if it would go on in the next line.
void check_whole_command(const std::string& script);

}  // namespace bulkhead::tools
