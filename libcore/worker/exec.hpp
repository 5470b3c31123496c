#pragma once

#include <map>
#include <string>
#include <vector>

#include <bulkhead/command.hpp>

#include "libcore/wire/channel.hpp"
#include "libcore/wire/control.hpp"
#include "libcore/wire/messages.hpp"

// How a worker becomes a command.
namespace bulkhead::internal {

/// Whether it holds bytes that the kernel would silently cut it off at.
bool has_stray_bytes(const command& job);

/// Gives this process the command's input, environment and directory, and returns the file to
/// execute: empty if `PATH` has none. Throws if a step fails.
std::string prepare_exec(const command& job, const opening& opened);

/// Tells `program` of the jobserver that its run offers, and adds what it needs to the `files` for
/// `leave_open_only`.
void pass_jobserver(const launch_order& launch, const std::string& program,
                    std::map<int, int>& files);

/// Returns only if the program could not be executed, with the exit code that a shell would give.
/// Notes in `header` where Bulkhead's own time ends and the command's begins.
failure execute(const std::string& program, std::vector<std::string>& argv, channel_header& header);

}  // namespace bulkhead::internal
