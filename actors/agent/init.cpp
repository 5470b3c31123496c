#include <cstdlib>
#include <string_view>

#include <bulkhead/init.hpp>

#include "actors/agent/agent.hpp"
#include "actors/nodes/protocol.hpp"
#include "libcore/process/own_program.hpp"
#include "libcore/registry/registry.hpp"
#include "libcore/spawner/early_warden.hpp"
#include "libcore/spawner/warden.hpp"
#include "libcore/worker/birth.hpp"
#include "libcore/worker/reload.hpp"

namespace bulkhead {
namespace {

/// Workers get the host's environment, and with it lose the variable.
bool has_become_worker = false;

}  // namespace

bool is_worker() noexcept {
  return has_become_worker || std::getenv(internal::spawner_variable) != nullptr;
}

void init(int argc, const char* const* argv) {
  internal::seal_registry();
  internal::own_program();  // While relative paths on the command line still hold.
  // Both must agree: a user's argument alone must not turn the program into a spawner.
  if (argc != 2 || std::getenv(internal::spawner_variable) == nullptr) return;
  const std::string_view role = argv[1];
  has_become_worker = role == internal::spawner_flag || role == internal::worker_flag ||
                      role == internal::agent_flag;
  if (role == internal::spawner_flag) internal::run_warden();
  if (role == internal::worker_flag) internal::be_reborn();
  if (role == internal::agent_flag) internal::run_agent();
}

void detail::start_helpers_early(int argc, char** argv) {
  internal::fork_early_warden({argv, static_cast<std::size_t>(argc)});
}

}  // namespace bulkhead
