// An `actor_ref` in a CAF application.

#include "tests/actors/player.hpp"

namespace test {
namespace {

/// Only declares what a CAF actor serves.
struct clerk {
  int add(int /*left*/, int /*right*/) { return 0; }
  std::string greet(const std::string& /*name*/) { return {}; }
  void refuse() {}
};
const behaviour<clerk()> clerks{"clerk"};
const std::tuple clerk_methods{method{clerks, "add", &clerk::add},
                               method{clerks, "greet", &clerk::greet},
                               method{clerks, "refuse", &clerk::refuse}};

const task add_up{"add_up", [](actor_ref<clerk> to) {
                    int sum = 0;
                    for (int number = 1; number <= 100; ++number) {
                      sum = to.call(&clerk::add, {sum, number}).value();
                    }
                    return sum;
                  }};

}  // namespace

TEST_SUITE_BEGIN("actors");

TEST_CASE_FIXTURE(application,
                  "a CAF actor calls, sends and streams, and its callbacks keep order") {
  const auto one = spawn_player(rt, {.mailbox = {.messages = 64}});
  const inbox<std::vector<int>> seen;
  in_actor([=](self_ptr self) {
    const auto order = std::make_shared<std::vector<int>>();
    for (int number = 0; number < 3000; number += 3) {
      send(self, one, &player::note, number);
      send(self, one, &player::note, number + 1, [](result<void> sent) { CHECK(sent); });
      call(self, one, &player::note, number + 2,
           [order, number](result<void> done) { order->push_back(done ? number / 3 : -1); });
    }
    call(self, one, &player::notes, {.timeout = 1min}, [=](result<std::vector<int>> notes) {
      seen.put(*order);
      seen.put(notes.value());
      order->clear();
      stream(
          self, one, &player::count, 20000, {}, [order](int row) { order->push_back(row); },
          [=](result<int> /*count*/) { seen.put(*order); });
    });
  });
  CHECK(seen.take() == numbers(0, 1000));
  CHECK(seen.take() == numbers(0, 3000));
  CHECK(seen.take() == numbers(0, 20000));
}

TEST_CASE_FIXTURE(application, "a CAF actor's timeout or end does not harm the actor") {
  const auto one = spawn_player(rt);
  const inbox<result<std::string>> said;
  in_actor([=](self_ptr self) { call(self, one, &player::act, "poll", {.timeout = 20ms}, said); });
  CHECK(status(said.take()) == "timeout");
  meeting place;
  const auto caller = in_actor([=, script = place.action() + "; poll"](self_ptr self) {
    call(self, one, &player::act, script, said);
  });
  place.arrival();
  send_exit(caller, caf::exit_reason::kill);
  place.release();
  CHECK(one.call(&player::act, "say alive") == "alive");
  CHECK(said.is_empty());

  in_actor([=](self_ptr self) { call(self, player_ref{}, &player::act, "", said); });
  CHECK(contains(why(said.take()), "the actor_ref is null"));
}

TEST_CASE_FIXTURE(application, "a blocking call on a scheduler thread is refused") {
  const auto one = spawn_player(rt, {.mailbox = {.messages = 1}});
  blocked busy{one};
  REQUIRE(one.send(&player::note, 1));
  const inbox<std::string> said;
  in_actor([=](self_ptr /*self*/) {
    said.put(why(one.call(&player::notes)));
    said.put(why(one.send(&player::note, 2)));
  });
  CHECK(contains(said.take(), "invalid_request: this would block a thread of CAF's scheduler"));
  CHECK(contains(said.take(), "invalid_request: this would block a thread of CAF's scheduler"));
  busy.release();
}

TEST_CASE_FIXTURE(application,
                  "as_caf gives a handle that takes requests and ends with the actor") {
  const auto one = rt.spawn(puppets, "").value();
  const auto handle = as_caf(one);
  CHECK(ask<int>(handle, std::string{"add"}, 5).take() == 5);
  CHECK(status(perform_on(handle, "poll", {.timeout = 20ms})) == "timeout");
  CHECK(one.call(totalling) == 5);
  const auto reason = exit_of(handle);
  CHECK(status(perform_on(handle, "abort")) == "runtime_error");
  CHECK(verdict_in(reason.take()) == "runtime_error");

  const auto other = rt.spawn(puppets, "").value();
  send_exit(as_caf(other), caf::exit_reason::user_shutdown);
  CHECK(why(other.ended().get()) == "ok");
  CHECK_THROWS_AS(as_caf(player_ref{}), std::invalid_argument);
}

TEST_CASE_FIXTURE(application, "workers reach an exposed CAF actor by plain requests") {
  const auto target = in_actor([](self_ptr /*self*/) {
    return caf::behavior{
        [](const std::string& /*method*/, int left, int right) { return left + right; },
        [](const std::string& method, const std::string& name) { return method + ' ' + name; },
        [](const std::string& /*method*/) -> caf::result<void> {
          return caf::sec::invalid_argument;
        }};
  });
  const auto exposed = expose(rt, clerks, target).value();
  CHECK(rt.run(add_up, exposed) == 5050);
  CHECK(exposed.call(&clerk::greet, "you") == "greet you");
  CHECK(contains(why(exposed.call(&clerk::refuse)), "invalid_argument"));
  send_exit(target, caf::exit_reason::user_shutdown);
  exposed.ended().wait();
  CHECK(status(exposed.call(&clerk::add, {1, 2})) == "actor_down");
}

TEST_CASE_FIXTURE(application, "a supervised worker serves its CAF handle and its reference") {
  const auto tree = supervise(rt, {}, {{"one", as_worker(puppets, "")}}).value();
  const auto one = tree.ref<puppet>("one").value();
  for (int round = 1; round <= 30; ++round) {
    REQUIRE(one.call(adding, 1) == 2 * round - 1);
    REQUIRE(ask<int>(tree.child("one"), std::string{"add"}, 1).take() == 2 * round);
  }
  send_exit(tree.actor(), caf::exit_reason::user_shutdown);
  one.ended().wait();
}

TEST_SUITE_END();

}  // namespace test
