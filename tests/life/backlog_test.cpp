// Work that waits, and results that nobody has read yet, take little of the host.

#include <latch>

#include "tests/caf/caf_fixture.hpp"
#include "tests/life/footprint.hpp"

namespace test {

TEST_SUITE_BEGIN("life");

TEST_CASE_FIXTURE(application, "the argument of a call that timed out in line is freed") {
  const supervisor_options patient{.backoff = 1h, .max_backoff = 1h};
  const auto tree =
      supervise(rt, patient, {{"busy", as_worker(puppets, "")}, {"down", as_worker(puppets, "")}})
          .value();
  meeting running;
  const auto in_progress = begin_on(tree.child("busy"), running.action());
  running.arrival();
  REQUIRE(status(perform_on(tree.child("down"), "crash")) == "runtime_error");
  const footprint before;
  for (int round = 0; round < 20; ++round) {
    for (const auto* name : {"busy", "down"}) {
      const auto answer = perform_on(tree.child(name), std::string(4_MiB, ' '), {.timeout = 1ms});
      CHECK(status(answer) == "timeout");
    }
  }
  CHECK(footprint::heap_now() < before.heap + 20_MiB);
}

TEST_CASE_FIXTURE(application, "a queued acquire holds no descriptor") {
  constexpr std::size_t queued = 300;
  pool workers{rt, {.max_workers = 1, .queue_wait = 1h}};
  auto held = workers.acquire(puppets, "").value();
  const footprint before;
  const inbox<std::string> heard;
  in_actor([&](self_ptr self) {
    for (std::size_t count = 0; count < queued; ++count) {
      acquire(self, workers, puppets, "", {},
              [heard](const result<caf::actor>& leased) { heard.put(why(leased)); });
    }
  });
  REQUIRE(eventually([&] { return workers.snapshot().queue_depth == queued; }));
  CHECK(footprint{}.descriptors <= before.descriptors);
  held.release();
  for (std::size_t count = 0; count < queued; ++count) CHECK(heard.take() == "ok");
}

TEST_CASE_FIXTURE(application, "children with the same large argument share one copy of it") {
  const auto script = "say " + std::string(16_MiB, 'x');
  const footprint before;
  std::vector<child_spec> children;
  for (char name = 'a'; name <= 'd'; ++name)
    children.push_back({{name}, as_worker(puppets, script)});
  const auto tree = supervise(rt, {}, children).value();
  const auto spawned = spawn(rt, puppets, script);
  CHECK(status(perform_on(tree.child("d"), "crash")) == "runtime_error");
  CHECK(perform_on(tree.child("d"), "say"));
  CHECK(perform_on(spawned, "say"));
  CHECK(footprint::heap_now() < before.heap + 24_MiB);
}

TEST_CASE("futures do not start while their callbacks are far behind, unless they are awaited") {
  constexpr std::size_t count = 24;
  std::latch reading{1};
  const inbox<std::size_t> sizes;
  runtime rt{options(2)};
  for (std::size_t number = 0; number < count; ++number) {
    rt.submit(act, "fill 8").then([&](const outcome<std::string>& filled) {
      reading.wait();
      sizes.put(filled.value().size());
    });
  }
  REQUIRE(eventually([&] { return rt.snapshot().ok >= 3; }));
  // Futures that were free to start would get through beside these.
  for (std::size_t number = 0; number < count / 2; ++number) CHECK(rt.run(act, "fill 8"));
  CHECK(rt.snapshot().queue_depth >= count - 5);
  SUBCASE("callbacks catch up") {}
  SUBCASE("awaited") { CHECK(rt.submit(square, 3).get() == 9); }
  SUBCASE("out of patience") {
    const auto impatient = rt.submit(square, 3, {.queue_wait = 1ms});
    CHECK(eventually([&] { return rt.snapshot().queue_depth < count - 5; }));
  }
  reading.count_down();
  for (std::size_t number = 0; number < count; ++number) CHECK(sizes.take() == 8_MiB);
}

TEST_CASE_FIXTURE(application, "calls do not start while their caller is far behind with replies") {
  constexpr std::size_t count = 24;
  const scratch_folder folder;
  const auto worker = spawn(rt, puppets, "");
  std::latch reading{1};
  const inbox<std::size_t> sizes;
  const auto slow = system.spawn<caf::detached>(
      [&](self_ptr self, int /*unused*/) {
        for (std::size_t number = 0; number < count; ++number) {
          call(self, worker, acting, "mark " + folder / "calls" + "; fill 8", {},
               [&](const result<std::string>& filled) { sizes.put(filled.value().size()); });
        }
        sizes.put(0);
        reading.wait();
      },
      0);
  sizes.take();
  CHECK(perform_on(worker, "say overtaking") == "overtaking");
  CHECK(ask<int>(worker, std::string{"total"}).take() == 0);
  CHECK(std::ranges::count(slurp(folder / "calls"), '\n') == 3);
  reading.count_down();
  for (std::size_t number = 0; number < count; ++number) CHECK(sizes.take() == 8_MiB);
  exit_of(slow).take();
}

TEST_SUITE_END();

}  // namespace test
