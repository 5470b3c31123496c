#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "tools/driver/report/job_record.hpp"

// What makes two failures the same.
namespace bulkhead::tools::reporting {

/// The line of a job's stderr that most likely says why it failed, without its colours.
std::string telling_line(std::string_view stderr_text);

/// Equal for jobs with one verdict, exit code and signal, whose words differ only in the input and
/// in numbers, paths and quotations.
std::uint64_t cause_of(const job_record& job, std::string_view message, std::string_view complaint,
                       std::string_view input);

/// The causes that it would have if its input were in its words by chance, as "a" is in
/// "a: not a file".
std::vector<std::uint64_t> other_readings(const job_record& job);

}  // namespace bulkhead::tools::reporting
