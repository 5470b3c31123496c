#pragma once

#include <string>
#include <vector>

#include <bulkhead/measure.hpp>

namespace bulkhead::tools {

/// A page up to its heading, with the colours and styles that all of Bulkhead's pages share.
std::string page_start(std::string_view title, std::string_view more_head = {});

/// One page that needs no script and no other file.
std::string html_report(const std::vector<measurement_series>& suite,
                        const std::vector<nlohmann::ordered_json>& machines);

}  // namespace bulkhead::tools
