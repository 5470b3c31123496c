#include <cstdlib>
#include <cstring>

#include <bulkhead/init.hpp>

#include "libcore/child/warden.hpp"
#include "libcore/os/launch.hpp"
#include "libcore/registry.hpp"

void bulkhead::init(int argc, const char* const* argv) {
  internal::seal_registry();
  // Both must agree: a user's argument alone must not turn the program into a spawner.
  if (argc == 2 && std::strcmp(argv[1], internal::spawner_flag) == 0 &&
      std::getenv(internal::spawner_variable) != nullptr) {
    internal::run_warden();
  }
}
