#pragma once

#include <cstdint>
#include <string>
#include <unordered_map>
#include <vector>

#include "tools/driver/report/job_record.hpp"

namespace bulkhead::tools::reporting {

struct cause_group {
  /// The job whose words stand for all.
  job_record first;
  std::uint64_t count = 0;
  /// A few, and all different.
  std::vector<std::string> inputs{};
  bool words_vary = false;
};

/// Counts failures by cause. When there are too many causes, it forgets the rarest.
class cause_groups {
 public:
  void add(const job_record& failed);

  /// The largest first.
  std::vector<cause_group> largest(std::size_t most) const;
  /// If not, a count may lack a cause's early failures.
  bool is_exact() const { return is_exact_; }

 private:
  void forget_the_rarest();

  std::unordered_map<std::uint64_t, cause_group> groups_;
  bool is_exact_ = true;
};

}  // namespace bulkhead::tools::reporting
