#include "libcore/jobserver/make_flags.hpp"

#include "tests/support/fixture.hpp"

namespace test {

TEST_SUITE_BEGIN("unit");

TEST_CASE("the last jobserver in MAKEFLAGS counts, and none among its variables") {
  for (const auto& [flags, address, jobs] :
       std::vector<std::tuple<std::string, std::string, std::size_t>>{
           {"", "", 0},
           {"ks -j4", "", 0},
           {" -j4 --jobserver-auth=3,4", "3,4", 4},
           {"w --jobserver-fds=5,6 -j", "5,6", 0},
           {" -j2 --jobserver-auth=3,4 -j8 --jobserver-auth=fifo:/tmp/a\\ b", "fifo:/tmp/a b", 8},
           {" -j2 --jobserver-auth=3,4 -- A=x --jobserver-auth=7,8", "3,4", 2},
           {"-Ia\\ --jobserver-auth=7,8 \\", "", 0}}) {
    CAPTURE(flags);
    const auto found = internal::find_jobserver(flags).value_or(internal::jobserver_flags{});
    CHECK((found.address == address && found.jobs == jobs));
    const auto replaced =
        internal::find_jobserver(internal::with_jobserver(flags + " ", {"9,10", 3}));
    CHECK((replaced && replaced->address == "9,10" && replaced->jobs == 3));
  }
  CHECK(internal::with_jobserver("ks -j2 --jobserver-auth=3,4 -- A=b", {"5,6", 4}) ==
        "ks -j4 --jobserver-auth=5,6 -- A=b");
}

TEST_CASE("a jobserver's path stands among the variables, and leaves with its jobserver") {
  const auto both = internal::with_second_address(" -j4 --jobserver-auth=5,6", "/p");
  CHECK(both == " -j4 --jobserver-auth=5,6 -- --jobserver-auth=fifo:/p");
  CHECK(internal::with_second_address("k -- A=b", "/p") == "k -- A=b --jobserver-auth=fifo:/p");
  CHECK(internal::find_jobserver(both).value_or(internal::jobserver_flags{}).address == "5,6");
  CHECK(internal::names_a_fifo(both));
  CHECK(!internal::names_a_fifo(internal::with_jobserver(both, {"7,8", 2})));
}

TEST_SUITE_END();

}  // namespace test
