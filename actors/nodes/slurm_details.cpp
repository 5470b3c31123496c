#include "actors/nodes/slurm_details.hpp"

#include <algorithm>
#include <map>
#include <sstream>

#include "libcore/os/file.hpp"

namespace bulkhead::internal {
namespace {

/// Adds up a list such as "gpu:a100:2(IDX:0,3),scratch(CNT:64)" by the name of each resource.
std::map<std::string, std::uint64_t> resources_in(const std::string& list) {
  std::map<std::string, std::uint64_t> counts;
  std::istringstream entries{list};
  for (std::string entry; std::getline(entries, entry, ')');) {
    if (entry.starts_with(',')) entry.erase(0, 1);
    const auto head = entry.substr(0, entry.find('('));
    const auto& counted = entry.find("(CNT:") != std::string::npos ? entry : head;
    const auto count = number_after(counted.substr(counted.rfind(':') + 1)).value_or(0);
    if (count > 0) counts[head.substr(0, head.find(':'))] += count;
  }
  return counts;
}

std::string gres_option_for(const std::string& list) {
  auto counts = resources_in(list);
  // These are parts of GPUs, and a step cannot ask for both the parts and the whole.
  if (counts.contains("gpu")) {
    for (const char* part : {"mps", "shard"}) counts.erase(part);
  }
  std::string option;
  for (const auto& [name, count] : counts) {
    option += (option.empty() ? "" : ",") + name + ':' + std::to_string(count);
  }
  return option.empty() ? "none" : option;
}

}  // namespace

std::string slurm_field(const std::string& text, std::string_view key) {
  std::istringstream words{text};
  for (std::string word; words >> word;) {
    if (word.starts_with(key)) return word.substr(key.size());
  }
  return {};
}

std::vector<slurm_share> shares_of(std::string_view job, const std::string& details) {
  std::vector<slurm_share> shares;
  bool is_this_job = false;
  bool has_gpus = false;
  std::istringstream lines{details};
  for (std::string line; std::getline(lines, line);) {
    if (line.starts_with("JobId=")) is_this_job = slurm_field(line, "JobId=") == job;
    line.erase(0, line.find_first_not_of(' '));
    if (!is_this_job || !line.starts_with("Nodes=")) continue;
    const auto resources = slurm_field(line, "GRES=");
    has_gpus = has_gpus || resources_in(resources).contains("gpu");
    shares.push_back({slurm_field(line, "Nodes="),
                      number_after(slurm_field(line, "Mem=")).value_or(0),
                      gres_option_for(resources)});
  }
  if (!has_gpus) std::ranges::for_each(shares, [](auto& one) { one.gres.reset(); });
  return shares;
}

}  // namespace bulkhead::internal
