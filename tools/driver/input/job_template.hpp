#pragma once

#include <optional>
#include <string>
#include <vector>

#include "tools/driver/input/command_template.hpp"

namespace bulkhead::tools {

/// All that differs from one job of a batch to the next.
struct job_template {
  command_template command;
  /// The paths with placeholders of --allow-read and --allow-write.
  std::optional<command_template> allow_read{};
  std::optional<command_template> allow_write{};
};

}  // namespace bulkhead::tools
