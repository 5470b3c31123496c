#pragma once

#include <string>

#include "tools/driver/report/timeline.hpp"

namespace bulkhead::tools::reporting {

/// A picture of each timeline that has jobs, with its caption and legend.
std::string timeline_figures(const timelines& runs);

}  // namespace bulkhead::tools::reporting
