// The blocking calls of a runtime that lives in an application's actor system.

#include "tests/caf/caf_fixture.hpp"

namespace test {

TEST_SUITE_BEGIN("caf");

TEST_CASE_FIXTURE(application, "a run returns however soon its worker answers") {
  for (int number = 0; number < 10'000; ++number) {
    // The deadline would wake a run that has stalled.
    const run_options here{.deadline = after(1min), .isolation = isolation::in_process};
    REQUIRE(rt.run(square, number, here) == number * number);
    REQUIRE_FALSE(has_passed(here.deadline));
  }
}

TEST_SUITE_END();

}  // namespace test
