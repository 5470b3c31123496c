// What `save` and `restore` promise, in memory and with a state file alike.

#include "tests/services/ledger.hpp"

namespace test {
namespace {

void in_memory_and_on_file(const std::function<void(runtime&)>& check) {
  const scratch_folder folder;
  for (const auto& file : {std::string{}, folder / "state.db"}) {
    INFO("the state file is '", file, "'");
    stage all{with_file(file)};
    check(all.rt);
  }
}

const task save_from_task{"save_from_task", [](context& ctx) { return ctx.save(1); }};
const task save_long_double{"save_long_double", [](context& ctx) { return ctx.save(1.0L); }};

}  // namespace

TEST_SUITE_BEGIN("services");

TEST_CASE("state is committed when the method returns, and not if it crashes") {
  in_memory_and_on_file([](runtime& rt) {
    const auto one = rt.keyed(ledgers, {}, capped({.method_timeout = 1h})).value()["one"];
    CHECK(add_to(one, 1) == 1);
    REQUIRE(one.call(&ledger::at_end, {1000, ""}));  // An exception runs the destructor.
    for (const auto* crash : {"throw no", "abort", "exit 0", "sigkill"}) {
      CHECK(status(add_to(one, 100, crash)) == "runtime_error");
      CHECK(one.call(&ledger::total) == 1);
    }
    CHECK(status(add_to(one, 2, "error no")) == "task_error");
    REQUIRE(one.send(&ledger::add, {4, ""}));
    CHECK(!one.call(&ledger::act, "sigkill"));
    CHECK(one.call(&ledger::total) == 7);
  });
}

TEST_CASE("state is committed before a message that follows it") {
  in_memory_and_on_file([](runtime& rt) {
    const auto one = rt.keyed(ledgers).value()["one"];
    const auto witness = spawn_player(rt);
    // The later rounds take a direct link.
    for (long round = 1; round <= 2; ++round) {
      for (int warm = 0; round == 2 && warm < calls_until_direct; ++warm) {
        REQUIRE(one.call(&ledger::add_and_tell, {0, witness, ""}));
      }
      CHECK(!one.call(&ledger::add_and_tell, {1, witness, "sigkill"}));
      CHECK(one.call(&ledger::total) == round);
      CHECK(witness.call(&player::notes).value().back() == round);
    }
  });
}

TEST_CASE("a coroutine and a destructor commit what they save") {
  in_memory_and_on_file([](runtime& rt) {
    const auto one = rt.keyed(ledgers).value()["one"];
    const auto gate = spawn_player(rt);
    const auto later = one.ask(&ledger::add_after, {5, gate});
    CHECK(eventually([&] { return gate.call(&player::release, 1) == 1U; }));
    CHECK(later.get() == 5);
    kill_and_wait(one);
    REQUIRE(one.call(&ledger::at_end, {10, ""}));
    REQUIRE(one.stop());
    CHECK(one.call(&ledger::total) == 15);
  });
}

TEST_CASE("many commits and large ones survive a kill") {
  in_memory_and_on_file([](runtime& rt) {
    const auto one = rt.keyed(ledgers).value()["one"];
    // In memory this fills the link, which the router has not read.
    const long count = is_through_node() ? 100 : 1500;
    for (long added = 1; added <= count; ++added) {
      REQUIRE(one.call(&ledger::save_text, std::string(200, 'x') + std::to_string(added)));
    }
    kill_and_wait(one);
    CHECK(one.call(&ledger::restore_text) == std::string(200, 'x') + std::to_string(count));
    const std::string large(3_MiB, 'y');
    REQUIRE(one.call(&ledger::save_text, large));
    kill_and_wait(one);
    CHECK((one.call(&ledger::restore_text) == large));
  });
}

TEST_CASE("state of another type is reported, and is never replaced unread") {
  in_memory_and_on_file([](runtime& rt) {
    const auto one = rt.keyed(ledgers).value()["one"];
    CHECK(one.call(&ledger::restore_text) == "nothing");
    REQUIRE(one.call(&ledger::save_text, "old"));
    kill_and_wait(one);
    const auto refused = add_to(one, 1);
    CHECK(refused.error().cause().value().kind == failure_kind::version_mismatch);
    CHECK(contains(why(refused), "the saved state is string, and not int64"));
    CHECK(one.call(&ledger::restore_text) == "old");
    CHECK(add_to(one, 1) == 1);

    CHECK(contains(why(one.call(&ledger::restore_text)), "version_mismatch"));
    REQUIRE(one.call(&ledger::erase));
    kill_and_wait(one);
    CHECK(one.call(&ledger::restore_text) == "nothing");
  });
}

TEST_CASE("state belongs to a key, a name or a path, and to one actor at a time") {
  in_memory_and_on_file([](runtime& rt) {
    const child_spec child{"one", as_worker(ledgers, "")};
    for (long round = 1; round <= 2; ++round) {
      const auto all = rt.keyed(ledgers).value();
      const auto named = rt.spawn(ledgers, "", {.name = "one"}).value();
      const auto tree = supervise(rt, {}, {child}).value();
      CHECK(add_to(all["one"], 1) == round);
      CHECK(add_to(named, 10) == 10 * round);
      CHECK(add_to(tree.ref<ledger>("one").value(), 100) == 100 * round);

      const auto twin = supervise(rt, {}, {child}).value();
      CHECK(contains(why(add_to(twin.ref<ledger>("one").value(), 1)),
                     "another actor is using the state of the path 'one'"));
      REQUIRE(twin.stop());
      REQUIRE(tree.stop());
      kill_and_wait(named);
      kill_and_wait(all);
    }
  });
}

TEST_CASE_FIXTURE(stage, "work that has no key, name or path cannot save") {
  const auto cause = [](const auto& settled) { return to_string(settled.error().cause().value()); };
  CHECK(cause(add_to(rt.spawn(ledgers, "").value(), 1))
            .starts_with("invalid_request: saved state belongs to"));
  CHECK(contains(cause(add_to(rt.spawn_group(ledgers, "", 1, {.name = "g"}).value(), 1)),
                 "a member of a group"));
  CHECK(contains(cause(rt.run(save_from_task)), "only an actor can have saved state"));
  CHECK(contains(cause(rt.run(save_long_double)), "use a double"));
}

TEST_CASE_FIXTURE(stage, "a thread of the host keeps state as a process does") {
  const auto one = rt.keyed(ledgers, {}, {.isolation = isolation::in_process}).value()["one"];
  CHECK(add_to(one, 1) == 1);
  CHECK(!add_to(one, 10, "throw no"));
  meeting place;
  const auto cut_short = one.ask(&ledger::add, {100, place.action() + "; poll"});
  place.arrival();
  REQUIRE(one.kill());
  place.release();
  CHECK(!cut_short.get());
  CHECK(add_to(one, 1) == 2);
}

TEST_SUITE_END();

}  // namespace test
