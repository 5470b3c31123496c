#include "libcore/worker/title.hpp"

#include <sys/prctl.h>

#include <span>

#include "libcore/worker/reload.hpp"

namespace bulkhead::internal {
namespace {

/// Only Bulkhead's own flag is overwritten. The program may hold pointers to all that is around it.
constinit std::span<char> role_flag;

/// The C library passes the arguments of `main` to these functions too.
[[gnu::constructor]] void find_role_flag(int argc, char** argv) {
  if (argc != 2) return;
  const std::string_view word = argv[1];
  if (word == spawner_flag || word == worker_flag) role_flag = {argv[1], word.size()};
}

}  // namespace

void show_in_process_list(const std::string& name) {
  ::prctl(PR_SET_NAME, name.c_str());
  for (std::size_t at = 0; at < role_flag.size(); ++at) {
    role_flag[at] = at < name.size() ? name[at] : '\0';
  }
}

}  // namespace bulkhead::internal
