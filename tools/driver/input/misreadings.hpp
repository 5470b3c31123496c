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

}  // namespace bulkhead::tools
