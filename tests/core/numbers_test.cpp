#include "tests/support/fixture.hpp"

namespace test {

TEST_SUITE_BEGIN("core");

TEST_CASE_FIXTURE(fixture, "a number that does not fit the task's parameter fails its item alone") {
  const auto all = rt.map_settled(square, std::vector<long>{2, (1L << 32) + 3, -4});
  CHECK(all.at(0).value() == 4);
  CHECK(status(all.at(1)) == "invalid_request");
  CHECK(contains(why(all.at(1)), "4294967299"));
  CHECK(all.at(2).value() == 16);

  CHECK(status(rt.run(square, (1L << 32) + 3)) == "invalid_request");
  CHECK(status(rt.map(square, std::vector{2.0, 2.5})) == "invalid_request");
  CHECK(rt.map(square, std::vector<std::size_t>{3}).value() == std::vector{9});

  pool workers{rt};
  auto held = workers.acquire(puppets, "").value();
  CHECK(status(held.call(adding, 1L << 40)) == "invalid_request");
  CHECK(held.call(adding, 5L).value() == 5);
}

TEST_SUITE_END();

}  // namespace test
