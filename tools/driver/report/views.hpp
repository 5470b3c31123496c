#pragma once

#include <string>

#include "tools/common/terminal.hpp"
#include "tools/driver/report/summary.hpp"
#include "tools/driver/report/timeline.hpp"

namespace bulkhead::tools::reporting {

std::string as_text(const summary& facts, const terminal& screen);
/// One row, with its newline.
std::string as_json(const summary& facts);
/// One page that needs no script and no other file.
std::string as_html(const summary& facts, const timelines& runs, const std::string& journal_name);

}  // namespace bulkhead::tools::reporting
