#pragma once

#include <string>

namespace bulkhead::internal {

/// Names this worker in `ps`: as its command, and in place of the flag on its command line.
void show_in_process_list(const std::string& name);

}  // namespace bulkhead::internal
