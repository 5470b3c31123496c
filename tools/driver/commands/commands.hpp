#pragma once

#include <string>
#include <vector>

// Each takes the arguments after its name and returns the exit status, or throws `user_error`.
namespace bulkhead::tools {

using arguments = std::vector<std::string>;

int run_command(const arguments& given);
int map_command(const arguments& given);
int measure_command(const arguments& given);
int report_command(const arguments& given);
int doctor_command(const arguments& given);
int demo_command(const arguments& given);

}  // namespace bulkhead::tools
