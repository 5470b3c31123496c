#include "tests/caf/caf_fixture.hpp"
#include "tests/interface/work.hpp"

namespace test {
namespace {

using namespace std::string_literals;

TEST_CASE_FIXTURE(application, "actors pass several arguments, to callbacks that take auto&") {
  const auto worker = spawn(rt, ledgers, {"cash", 10});
  pool warm{rt};
  const inbox<result<std::vector<int>>> sums;
  const inbox<result<std::string>> booked;
  const inbox<point> rows;
  const inbox<result<void>> listed;
  const inbox<result<caf::actor>> leased;
  in_actor([&](self_ptr self) {
    map(self, rt, add, {{1, 2}, {3, 4}}, {}, [=](auto& all) { sums.put(all); });
    call(self, worker, booking, {2, 3}, {}, [=](auto& text) { booked.put(text); });
    stream(self, worker, listing, {0, 1}, {}, [=](auto& row) { rows.put(row); }, listed);
    acquire(self, warm, ledgers, {"bank", 1}, {}, [=](auto& actor) { leased.put(actor); });
  });
  CHECK(sums.take() == std::vector{3, 7});
  CHECK(booked.take() == "cash 16");
  CHECK(rows.take() == point{0, 16, "cash"});
  CHECK(listed.take());
  CHECK(ask<std::string>(leased.take().value(), "book"s, 2, 2).take() == "bank 5");
}

TEST_CASE_FIXTURE(application, "a plain request to a supervised worker carries several arguments") {
  const auto tree = supervise(rt, {}, {{"books", as_worker(ledgers, {"cash", 1})}}).value();
  const auto books = tree.child("books");
  CHECK(ask<std::string>(books, "book"s, 2, 3).take() == "cash 7");
  CHECK(ask<int>(books, "label"s, "abc"s, true, 1).take() == 7);
  for (const auto& wrong : {ask<int>(books, "book"s, 2), ask<int>(books, "book"s, 2, "three"s),
                            ask<int>(books, "book"s, 2, 3, 4)}) {
    CHECK(contains(why(wrong.take()), "has no method for the message"));
  }
}

TEST_CASE("futures fail when their actor system ends") {
  meeting running;
  std::optional<runtime> rt;
  std::vector<future<std::string>> all;
  {
    application::settings config;
    caf::actor_system system{config};
    rt.emplace(attach(system, options(1)));
    for (int i = 0; i < 3; ++i) all.push_back(rt->submit(act, running.action()));
    running.arrival();
  }
  for (const auto& one : all) CHECK(one.get() == failure_kind::cancelled);
}

}  // namespace
}  // namespace test
