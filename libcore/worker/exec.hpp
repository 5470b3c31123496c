#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include <bulkhead/command.hpp>

#include "libcore/wire/channel.hpp"
#include "libcore/wire/control.hpp"

// How a worker becomes a command.
namespace bulkhead::internal {

/// Whether it holds bytes that the kernel would silently cut it off at.
bool has_stray_bytes(const command& job);
/// Why this process cannot hold the command's input, if it cannot.
std::optional<std::string> excess_of_input(const command& job);

/// What to set in its environment.
std::map<std::string, std::string> variables_for(const command& job, const launch_order& launch);

/// The files that `name` may stand for, in order, given the value of `PATH` or null.
std::vector<std::string> candidates_for(const std::string& name, const char* path);

/// Gives this process the command's input, environment and directory, and returns the file to
/// execute: empty if `PATH` has none. Throws if a step fails.
std::string prepare_exec(const command& job, const launch_order& launch);

/// Tells `program` of the jobserver that its run offers, and adds what it needs to the `files` for
/// `leave_open_only`.
void pass_jobserver(const launch_order& launch, const std::string& program,
                    std::map<int, int>& files);

/// Returns only if the program could not be executed, with the exit code that a shell would give.
/// Notes in `header` where Bulkhead's own time ends and the command's begins.
failure execute(const std::string& program, std::vector<std::string>& argv, channel_header& header);

}  // namespace bulkhead::internal
