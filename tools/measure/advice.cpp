#include "tools/measure/advice.hpp"

#include "tools/common/verdicts.hpp"

namespace bulkhead::tools {
namespace {

std::string_view limit_behind(const failure& error, const limit_names& names) {
  if (error.kind == failure_kind::timeout && !is_deadline(error)) return names.time;
  if (error.kind == failure_kind::memory_exceeded) return names.memory;
  // Only commands are measured under these.
  if (error.kind == failure_kind::cpu_time_exceeded) return "--cpu-time";
  if (error.kind == failure_kind::process_limit_exceeded) return "--max-processes";
  return {};
}

}  // namespace

void name_the_limit(failure& error, const limit_names& names) {
  constexpr std::string_view lead = "; raise ";
  const auto limit = limit_behind(error, names);
  const auto at = error.message.find(lead);
  if (limit.empty() || at == std::string::npos) return;
  const auto from = at + lead.size();
  error.message.replace(from, error.message.find_first_of(";\n", from) - from, limit);
}

}  // namespace bulkhead::tools
