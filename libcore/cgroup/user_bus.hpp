#pragma once

#include <systemd/sd-bus.h>

#include <cstdint>
#include <functional>
#include <string>

#include "libcore/os/shared_library.hpp"

namespace bulkhead::internal {

enum class bus_route : std::uint8_t {
  /// The bus that the environment names.
  session,
  /// The user manager's own socket, which needs neither an environment nor a bus daemon.
  direct
};

/// A connection to the user's bus, and the part of sd-bus that is used on it.
struct user_bus : shared_library {
  /// Throws if it cannot connect.
  explicit user_bus(bus_route route);

  sd_bus* connection = nullptr;
  LIBRARY_FUNCTION(sd_bus_call_method);
  LIBRARY_FUNCTION(sd_bus_get_fd);
  LIBRARY_FUNCTION(sd_bus_get_property_trivial);
  LIBRARY_FUNCTION(sd_bus_match_signal);
  LIBRARY_FUNCTION(sd_bus_message_read);
  LIBRARY_FUNCTION(sd_bus_process);
  LIBRARY_FUNCTION(sd_bus_wait);
  LIBRARY_FUNCTION(sd_bus_open_user);
  LIBRARY_FUNCTION(sd_bus_new);
  LIBRARY_FUNCTION(sd_bus_set_address);
  LIBRARY_FUNCTION(sd_bus_start);
};

using bus_request = std::function<std::string(const user_bus&)>;

/// Throws if `status`, which sd-bus returned, is an error.
void check_bus(int status, const sd_bus_error& error = {});

/// The same for a request that has returned. An answer shows that the other side is alive, so the
/// time limit starts anew.
void check_answer(int status, const sd_bus_error& error = {});

/// Runs `request` in a child process, and returns its result. Throws what it threw, or if an answer
/// takes most of a second; after that, every later call throws at once.
///
/// libsystemd cannot be unloaded, and would make every later fork dearer. Its own time limits do
/// not cover connecting. The child's end solves both, and frees whatever `request` allocated.
std::string on_user_bus(bus_route route, const bus_request& request);

}  // namespace bulkhead::internal
