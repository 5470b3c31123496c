// The blocking calls of a runtime that lives in an application's actor system.

#include "tests/caf/caf_fixture.hpp"

namespace test {

TEST_SUITE_BEGIN("caf");

TEST_CASE("a run returns however soon its worker answers") {
  const leak_check leaks;
  caf::actor_system_config several_threads;
  configure(several_threads);
  // ThreadSanitizer cannot see the queues through which an uninstrumented CAF steals work.
  if (is_sanitized()) internal::compat::use_one_sharing_thread(several_threads);
  caf::actor_system system{several_threads};
  auto rt = attach(system, options());
  for (int number = 0; number < 10'000; ++number) {
    // The deadline would wake a run that has stalled.
    const run_options here{.deadline = after(1min), .isolation = isolation::in_process};
    REQUIRE(rt.run(square, number, here) == number * number);
    REQUIRE_FALSE(has_passed(here.deadline));
  }
}

TEST_SUITE_END();

}  // namespace test
