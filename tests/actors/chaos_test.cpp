#include "tests/actors/chaos.hpp"

namespace test {

TEST_SUITE_BEGIN("actors");

TEST_CASE("random graphs of actors keep every promise under kills, caps and full mailboxes") {
  run_actor_chaos(options(16));
}

TEST_SUITE_END();

}  // namespace test
