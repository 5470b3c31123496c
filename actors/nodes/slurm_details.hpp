#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace bulkhead::internal {

/// What a Slurm job has on each of some nodes.
struct slurm_share {
  /// In Slurm's short form, such as "node[1-3]".
  std::string hosts{};
  /// 0 if Slurm does not count memory.
  std::uint64_t megabytes = 0;
  /// The value of srun's --gres that asks for all of it. Only for a job that has GPUs: any other
  /// job's steps get all of its resources without asking.
  std::optional<std::string> gres{};
};

/// The rest of the first word that begins with `key`, such as "JobId=".
std::string slurm_field(const std::string& text, std::string_view key);

/// Reads the output of `scontrol --details show job`, which also lists the job's relatives in an
/// array or a heterogeneous job.
std::vector<slurm_share> shares_of(std::string_view job, const std::string& details);

}  // namespace bulkhead::internal
