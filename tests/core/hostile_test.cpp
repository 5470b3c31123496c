#include <csignal>

#include "tests/support/fixture.hpp"

namespace test {
namespace {

const task nests_json{"nests_json", [](const std::pair<nlohmann::json, int>& value_and_levels) {
                        auto value = value_and_levels.first;
                        for (int level = 0; level < value_and_levels.second; ++level) {
                          value = nlohmann::json::array({std::move(value)});
                        }
                        return value;
                      }};

}  // namespace

TEST_SUITE_BEGIN("core");

TEST_CASE_FIXTURE(fixture, "crashes, exits and exceptions are runtime errors with their evidence") {
  CHECK(rt.run(act, "crash").error().signal == SIGSEGV);
  CHECK(rt.run(act, "overflow").error().signal == SIGSEGV);
  CHECK(rt.run(act, "exit 3").error().exit_code == 3);
  CHECK(why(rt.run(act, "exit 0")) ==
        "runtime_error: exited with code 0 before it returned a result");
  CHECK(why(rt.run(act, "throw oops")) == "runtime_error: threw std::runtime_error: oops");
  CHECK(why(rt.run(act, "throw_int")) == "runtime_error: threw int");
}

TEST_CASE_FIXTURE(fixture, "a task may print, fork, call system and abuse its descriptors") {
  for (const std::string mischief :
       {"print x", "system true", "close_all", "junk", "fork_and_return"}) {
    CAPTURE(mischief);
    CHECK(rt.run(act, mischief + "; say fine", {.capture_output = true}).value() == "fine");
  }
  const auto cut_off = rt.run(act, "close_all; fill 8");
  CHECK((cut_off ? cut_off->size() == 8_MiB : contains(why(cut_off), "closed the descriptor")));
}

TEST_CASE_FIXTURE(fixture, "a bad frame is a runtime error of that worker only") {
  for (const auto level : {isolation::fresh, isolation::warm}) {
    const auto all = rt.map_settled(
        act, {"forge_huge", "say a", "forge_deep", "forge_kind", "scribble 1", "say b"},
        {.isolation = level});
    CHECK(contains(why(all[0]), "runtime_error: the worker sent a bad frame: a frame of"));
    CHECK(contains(why(all[2]), "deeper than the limit of 512"));
    CHECK(contains(why(all[3]), "unknown kind"));
    CHECK(status(all[4]) == "runtime_error");
    CHECK(all[1].value() == "a");
    CHECK(all[5].value() == "b");
  }
  check_at_rest();
}

TEST_CASE_FIXTURE(fixture, "a worker killed halfway through a large result fails alone") {
  const auto all = rt.map_settled(act, {"half_reply", "fill 64"}, {.concurrency = 2});
  CHECK(all[0].error().signal == SIGKILL);
  CHECK(all[1].value().size() == 64_MiB);
}

TEST_CASE("a message past the size limit fails its own item, and names the limit") {
  auto chosen = options();
  chosen.max_message_bytes = 2_MiB;
  runtime rt{chosen};
  const auto all = rt.map_settled(act, {"say " + std::string(3_MiB, 'x'), "fill 3", "fill 2"});
  CHECK(contains(why(all[0]), "invalid_request: the argument cannot be sent"));
  CHECK(status(all[1]) == "runtime_error");
  CHECK(contains(why(all[1]), "limit of 2 MiB; raise max_message_bytes"));
  CHECK(all[2].value().size() == 2_MiB);
  CHECK(rt.run(act, "nest 3 fill 1").value() == "nested runtime_error");
}

TEST_CASE_FIXTURE(fixture, "JSON may nest as deep as the limit and no deeper") {
  const auto deepest = rt.run(nests_json, {1, 512});
  REQUIRE(why(deepest) == "ok");
  CHECK(contains(why(rt.run(nests_json, {1, 513})), "max_message_depth"));
  CHECK(status(rt.run(nests_json, {nlohmann::json::array({*deepest}), 0})) == "invalid_request");
}

TEST_SUITE_END();

}  // namespace test
