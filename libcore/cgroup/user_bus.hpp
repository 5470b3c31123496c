#pragma once

#include <systemd/sd-bus.h>

#include <cstdint>
#include <functional>
#include <string>

namespace bulkhead::internal {

/// A connection to the user's bus, and the part of sd-bus that is used on it.
struct user_bus {
  sd_bus* connection = nullptr;
  decltype(&sd_bus_call_method) call_method = nullptr;
  decltype(&sd_bus_get_fd) get_fd = nullptr;
  decltype(&sd_bus_get_property_trivial) get_property_trivial = nullptr;
  decltype(&sd_bus_match_signal) match_signal = nullptr;
  decltype(&sd_bus_message_read) message_read = nullptr;
  decltype(&sd_bus_process) process = nullptr;
  decltype(&sd_bus_wait) wait = nullptr;
};

enum class bus_route : std::uint8_t {
  /// The bus that the environment names.
  session,
  /// The user manager's own socket, which needs neither an environment nor a bus daemon.
  direct
};

/// Throws if `status`, which sd-bus returned, is an error.
void check_bus(int status, const sd_bus_error& error = {});

/// The same for a request that has returned. Its answer shows that the other side is slow at worst,
/// so the time limit starts anew.
void check_answer(int status, const sd_bus_error& error = {});

/// Runs `stream` in a child process, and returns its result. Throws what it threw, or if an answer
/// takes most of a second; after that, every later call throws at once.
///
/// libsystemd cannot be unloaded, and would make every later fork dearer. Its own time limits do
/// not cover connecting. The child's end solves both, and frees whatever `stream` allocated.
std::string on_user_bus(bus_route route, const std::function<std::string(const user_bus&)>& stream);

}  // namespace bulkhead::internal
