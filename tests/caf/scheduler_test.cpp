// What actors may ask of a runtime: blocking calls, and numbers of the wrong type.

#include "tests/caf/caf_fixture.hpp"

namespace test {
namespace {

struct tally {
  explicit tally(int start) : total{start} {}
  int count(int rows, emitter<int>& out) const { return out.emit(rows) ? total : 0; }
  int total;
};

const behaviour<tally(int)> tallies{"tally", "1"};
const method tallying{tallies, "count", &tally::count};

}  // namespace

TEST_SUITE_BEGIN("caf");

TEST_CASE_FIXTURE(application, "the scheduler's last free thread may not wait for the runtime") {
  pool workers{rt};
  auto held = workers.acquire(puppets, "").value();
  const inbox<std::string> heard;
  const auto block = [&](self_ptr /*self*/, int /*unused*/) {
    heard.put(why(held.call(acting, "say", {.timeout = 1min})));
    heard.put(why(workers.acquire(puppets, "")));
    heard.put(why(rt.run(square, 2)));
    try {
      heard.put(why(rt.submit(square, 2).get()));
    } catch (const std::logic_error& error) {
      heard.put(std::string{"invalid_request: "} + error.what());
    }
  };
  system.spawn(block, 0);
  for (int call = 0; call < 4; ++call) {
    CHECK(heard.take().starts_with("invalid_request: this call would block the last free thread"));
  }
  let_actors_run();
  const auto detached = system.spawn<caf::detached>(block, 0);
  for (int call = 0; call < 4; ++call) CHECK(heard.take() == "ok");
  exit_of(detached).take();
}

TEST_CASE_FIXTURE(application, "a thread that an actor starts may wait for the runtime") {
  const inbox<std::future<std::string>> helper;
  in_actor([&](self_ptr /*self*/) {
    helper.put(in_background([&] {
      let_actors_run();
      return why(rt.run(square, 2));
    }));
  });
  CHECK(helper.take().get() == "ok");
}

TEST_CASE_FIXTURE(application, "no way to a worker cuts a number down to its parameter's type") {
  pool workers{rt};
  const auto worker = spawn(rt, tallies, 1);
  for (const auto& [number, verdict] :
       {std::pair{7L, "ok"}, std::pair{(1L << 32U) + 7, "invalid_request"}}) {
    const inbox<std::string> heard;
    const auto hear = [heard](const auto& outcome) { heard.put(status(outcome)); };
    const auto ignore_row = [](int /*row*/) {};
    const auto tree = supervise(rt, {}, {{"t", as_worker(tallies, number)}}).value();
    in_actor([&, number = number](self_ptr self) {
      call(self, spawn(rt, puppets, ""), adding, number, {}, hear);
      stream(self, worker, tallying, number, {}, ignore_row, hear);
      stream(self, spawn(rt, tallies, number), tallying, 1, {}, ignore_row, hear);
      acquire(self, workers, tallies, number, {.queue_wait = 1min}, hear);
    });
    hear(workers.acquire(tallies, number, {.queue_wait = 1min}));
    hear(workers.acquire(tallies, 1, {.queue_wait = 1min})
             ->stream(tallying, number, {}, ignore_row));
    for (int way = 0; way < 6; ++way) CHECK(heard.take() == verdict);
    const inbox<result<int>> supervised;
    in_actor([&](self_ptr self) {
      stream(self, tree.child("t"), tallying, 1, {}, ignore_row, supervised);
    });
    CHECK(contains(why(supervised.take()), verdict));
  }
}

TEST_SUITE_END();

}  // namespace test
