#include "libcore/spawner/early_warden.hpp"

#include <sys/socket.h>

#include <cstring>

#include "libcore/base/mutex.hpp"
#include "libcore/spawner/warden.hpp"

namespace bulkhead::internal {
namespace {

/// If nobody takes the warden, it is ended at exit.
guarded<started_warden>& early_warden() {
  static guarded<started_warden> waiting;
  return waiting;
}

/// So that `pkill -f` with a job's words does not hit the processes that clean up after it.
void erase_arguments(std::span<char*> arguments) {
  for (char* word : arguments.subspan(1)) std::memset(word, 0, std::strlen(word));
}

}  // namespace

void fork_early_warden(std::span<char*> arguments) {
  try {
    auto ends = socket_pair(SOCK_SEQPACKET);
    // A closed standard stream must still look closed to the host.
    for (auto* end : {&ends.ours, &ends.theirs})
      *end = copy_descriptor(end->get(), "move a socket");
    auto program = std::make_unique<launched_program>(ends.theirs.get(), [&] {
      erase_arguments(arguments);
      run_warden();
    });
    early_warden().exchange({std::move(program), std::move(ends.ours)});
  } catch (const std::exception&) {
    // The runtime tries in the usual way, and says what is short.
  }
}

started_warden take_early_warden() { return early_warden().exchange({}); }

}  // namespace bulkhead::internal
