#pragma once

#include <string>
#include <vector>

#include <bulkhead/measure.hpp>

namespace bulkhead::tools {

/// One page that needs no script and no other file.
std::string html_report(const std::vector<measurement_series>& suite,
                        const nlohmann::ordered_json& machine);

}  // namespace bulkhead::tools
