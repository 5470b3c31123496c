#pragma once

#include <functional>
#include <random>

#include "tests/actors/player.hpp"

namespace test {

/// Runs a random graph of actors under kills, caps, restarts and full mailboxes, and checks every
/// promise about messages. `strike`, if it is set, harms a node now and then.
/// BULKHEAD_CHAOS_MESSAGES sets how long it runs, and BULKHEAD_TEST_SEED what it does.
void run_actor_chaos(runtime_options chosen, const std::function<void(std::mt19937&)>& strike = {});

}  // namespace test
