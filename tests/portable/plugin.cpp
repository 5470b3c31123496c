// A plug-in that uses Bulkhead.

#include <bulkhead/bulkhead.hpp>

namespace {

const bulkhead::task<int(int)> only_here{"only_here"};

}  // namespace

extern "C" void use_workers(const char* worker_program) {
  const auto done = bulkhead::runtime{{.worker_program = worker_program}}.run(only_here, 41);
  std::cout << (done ? std::to_string(*done) : to_string(done.error())) << '\n';
}
