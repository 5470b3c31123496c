#pragma once

#include "tools/common/command_line.hpp"

// What to tell those who type the options of the tools that the driver replaces.
namespace bulkhead::tools {

void answer_for_xargs_and_parallel(command_line& line);
void answer_for_timeout(command_line& line);
void answer_for_hyperfine(command_line& line);

}  // namespace bulkhead::tools
