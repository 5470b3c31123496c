// Whatever a service does again and again must leave the host as it was.
// BULKHEAD_LONG_LIFE_ROUNDS sets how often; `./dev soak` asks for 100,000. Run it with
// glibc's thread caches off, as `dev` does: what they hold counts as used, and they fill slowly.

#include "tests/caf/caf_fixture.hpp"
#include "tests/life/footprint.hpp"

namespace test {
namespace {

constexpr int with_a_warm_worker = 3000;
constexpr int with_a_new_process = 400;

/// Containers and the allocator's arenas settle within these margins.
bool is_flat(const footprint& before, const footprint& after) {
  return after.heap <= before.heap + 48 * std::size_t{1024} && after.threads <= before.threads &&
         after.mappings <= before.mappings + 6 && after.descriptors <= before.descriptors;
}

void check_stays_flat(int rounds, const std::function<void()>& round) {
  for (int count = 0; count < 100; ++count) round();
  if (const char* asked = std::getenv("BULKHEAD_LONG_LIFE_ROUNDS")) rounds = std::stoi(asked);
  const footprint before;
  for (int count = 0; count < rounds; ++count) round();
  const bool stayed_flat = eventually([&] { return is_flat(before, {}); });
  const footprint after;
  CHECK_MESSAGE(stayed_flat, "heap ", before.heap, " to ", after.heap, ", threads ", before.threads,
                " to ", after.threads, ", mappings ", before.mappings, " to ", after.mappings,
                ", descriptors ", before.descriptors, " to ", after.descriptors);
}

struct long_life : application {
  /// Has `actor` do something, and returns what it reports. The actor lives on, as a service's
  /// does.
  std::string in_the_service(const std::function<void(self_ptr, inbox<std::string>)>& work) {
    const inbox<std::string> heard;
    next_work = [=](self_ptr self) { work(self, heard); };
    internal::send_mail(caf::actor_cast<caf::strong_actor_ptr>(actor), caf::make_message(0));
    return heard.take();
  }

  std::string call_status(const caf::actor& worker, const std::string& script,
                          const call_options& limits = {}) {
    return in_the_service([=](self_ptr self, const inbox<std::string>& heard) {
      call(self, worker, acting, script, limits,
           [=](const auto& done) { heard.put(status(done)); });
    });
  }

  supervisor supervising(child_start start) {
    const supervisor_options tireless{.max_restarts = 1'000'000, .restart_period = 10ms};
    return supervise(rt, tireless, {{"child", std::move(start)}}).value();
  }

  std::function<void(self_ptr)> next_work;
  caf::actor actor = in_actor([this](self_ptr self) -> caf::behavior {
    return {[this, self](int /*turn*/) { std::exchange(next_work, nullptr)(self); }};
  });
  pool workers{
      rt,
      {.max_workers = 1, .queue_wait = 1min, .max_restarts = 1'000'000, .restart_period = 10ms}};
};

}  // namespace

TEST_SUITE_BEGIN("life");

TEST_CASE_FIXTURE(long_life, "a long life of leases") {
  check_stays_flat(with_a_warm_worker, [&] {
    REQUIRE(workers.acquire(puppets, "").value().call(acting, "say", {.timeout = 1h}));
  });
}

TEST_CASE_FIXTURE(long_life, "a long life of leases from an actor") {
  check_stays_flat(with_a_warm_worker, [&] {
    REQUIRE(in_the_service([&](self_ptr self, const inbox<std::string>& heard) {
              acquire(self, workers, puppets, "", {}, [=](const result<caf::actor>& leased) {
                call(self, leased.value(), acting, "say", {},
                     [=](const auto& done) { heard.put(status(done)); });
              });
            }) == "ok");
  });
}

TEST_CASE_FIXTURE(long_life, "a long life of acquires that time out") {
  const auto held = workers.acquire(puppets, "").value();
  check_stays_flat(with_a_warm_worker, [&] {
    REQUIRE(status(workers.acquire(puppets, "", {.queue_wait = 1us})) == "queue_timeout");
  });
}

TEST_CASE_FIXTURE(long_life, "a long life of leases that crash or time out") {
  check_stays_flat(with_a_new_process / 2, [&] {
    REQUIRE_FALSE(workers.acquire(puppets, "").value().call(acting, "exit 1"));
    REQUIRE_FALSE(workers.acquire(puppets, "").value().call(acting, "hang", {.timeout = 100us}));
  });
}

TEST_CASE_FIXTURE(long_life, "a long life of calls and requests with a long timeout") {
  const auto tree = supervising(as_worker(puppets, ""));
  const auto spawned = spawn(rt, puppets, "");
  check_stays_flat(with_a_warm_worker, [&] {
    for (const auto& worker : {spawned, tree.child("child")}) {
      REQUIRE(call_status(worker, "say", {.timeout = 1h}) == "ok");
      REQUIRE(ask<int>(worker, std::string{"total"}).take());
    }
  });
}

TEST_CASE_FIXTURE(long_life, "a long life of calls that time out in line") {
  meeting constructing;
  const auto tree = supervising(as_worker(puppets, constructing.action(), {.start_timeout = 24h}));
  constructing.arrival();
  check_stays_flat(with_a_warm_worker, [&] {
    REQUIRE(call_status(tree.child("child"), "say", {.timeout = 1us}) == "timeout");
  });
}

TEST_CASE_FIXTURE(long_life, "a long life of restarts after crashes and timeouts") {
  const auto child = supervising(as_worker(puppets, "")).child("child");
  check_stays_flat(with_a_new_process / 2, [&] {
    REQUIRE(call_status(child, "exit 1") == "runtime_error");
    REQUIRE(call_status(child, "say") == "ok");
    REQUIRE(call_status(child, "hang", {.timeout = 500us}) == "timeout");
    REQUIRE(call_status(child, "say") == "ok");
  });
}

TEST_CASE_FIXTURE(long_life, "a long life of trees that restart an actor and end") {
  const inbox<bool> started;
  const auto start = as_actor([&] {
    started.put(true);
    return in_actor([](self_ptr /*self*/) -> caf::behavior { return {[](int) {}}; });
  });
  const auto lasting = supervising(start);
  started.take();
  // The runtime remembers how the latest 1,024 actors and trees have ended.
  for (int count = 0; count < 1024; ++count) CHECK(supervise(rt, {}).value().stop());
  check_stays_flat(with_a_warm_worker, [&] {
    send_exit(lasting.child("child"), caf::exit_reason::kill);
    started.take();
    const auto passing = supervising(start);
    started.take();
    send_exit(passing.actor(), caf::exit_reason::user_shutdown);
    exit_of(passing.actor()).take();
  });
}

TEST_CASE_FIXTURE(long_life, "a long life of spawned workers") {
  check_stays_flat(with_a_new_process, [&] {
    const auto worker = spawn(rt, puppets, "");
    REQUIRE(call_status(worker, "say") == "ok");
    send_exit(worker, caf::exit_reason::user_shutdown);
    exit_of(worker).take();
  });
}

TEST_CASE_FIXTURE(long_life, "a long life of runs, futures and maps from an actor") {
  const run_options limits{.memory = 64_MiB, .timeout = 1h};
  check_stays_flat(with_a_new_process / 2, [&] {
    REQUIRE(rt.run(square, 2, limits) == 4);
    REQUIRE(rt.submit(square, 2, limits).get() == 4);
    REQUIRE(in_the_service([&](self_ptr self, const inbox<std::string>& heard) {
              map(self, rt, square, {2}, limits, [=](const auto& all) { heard.put(status(all)); });
            }) == "ok");
  });
}

TEST_SUITE_END();

}  // namespace test
