#pragma once

#include <cstdint>
#include <string_view>

namespace bulkhead {

/// Must be the first statement of `main`. Bulkhead starts workers by running the program again,
/// and in that copy this call never returns. Tasks and behaviours must exist by now, which those
/// declared at namespace scope do.
void init(int argc, const char* const* argv);

namespace detail {

/// Spares the first runtime loading the program again. For the statement after `init`, in a program
/// that only runs commands, has no thread yet and will not change its user.
void start_helpers_early(int argc, char** argv);

}  // namespace detail

/// True in the copies of the program that Bulkhead starts: its helpers and its workers. Static
/// initializers run there too, and can ask this to leave out what only the host should do.
bool is_worker() noexcept;

/// How a worker gets the program's static data.
enum class start_method : std::uint8_t {
  automatic,  ///< `exec` if static initializers leave a thread running, and `fork` otherwise.
  fork,       ///< Static initializers run once, and each worker is a copy of the result.
  exec,       ///< The program is loaded, and its static initializers run, for each worker.
};

/// The library's version, such as "1.1.0".
std::string_view version() noexcept;

}  // namespace bulkhead
