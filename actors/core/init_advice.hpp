#pragma once

#include <string>

#include "libcore/process/own_program.hpp"

namespace bulkhead::internal {

/// Why this program may not reach `bulkhead::init` in time to serve as its own worker, and what to
/// do about it.
inline std::string init_advice() {
  if (const auto plugin = enclosing_plugin()) {
    return "this copy of Bulkhead is inside " + *plugin +
           ", and a copy in the program knows nothing of it; a plug-in must put its tasks in a "
           "program of their own and name that as worker_program";
  }
  return "make bulkhead::init(argc, argv) the first statement of main, or name a worker_program, "
         "as a plug-in must. The main that CAF_MAIN() writes lacks that call: put the macro in a "
         "namespace, and call its main from your own";
}

}  // namespace bulkhead::internal
