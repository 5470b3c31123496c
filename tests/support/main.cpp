#define DOCTEST_CONFIG_IMPLEMENT

#include <sys/prctl.h>
#include <sys/resource.h>

#include <iostream>

#include <doctest/doctest.h>

#include "tests/support/fixture.hpp"

int main(int argc, char** argv) {
  bulkhead::init(argc, argv);
  // Whatever escapes Bulkhead then becomes our child, where the leak checks see it.
  ::prctl(PR_SET_CHILD_SUBREAPER, 1);
  const rlimit no_core_dumps{};
  ::setrlimit(RLIMIT_CORE, &no_core_dumps);

  if (test::asked_mechanism() != bulkhead::mechanism::automatic) {
    if (const auto found = bulkhead::runtime{test::options()}.probe(); !found) {
      std::cout << "skipped: " << found.error().message << '\n';
      return 77;
    }
  }
  return doctest::Context{argc, argv}.run();
}
