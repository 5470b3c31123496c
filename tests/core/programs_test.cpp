// Whole programs that have a runtime put into them.

#include <iomanip>
#include <sstream>

#include "tests/support/fixture.hpp"

namespace test {
namespace {

struct statics_fixture : fixture {
  std::string shown(const std::string& statics, strings arguments) {
    arguments.insert(arguments.begin(), program("test_statics"));
    const auto done =
        rt.run(exec,
               {.argv = arguments,
                .environment = {{"BULKHEAD_TEST_STATICS", statics}, {"BULKHEAD_TEST_FILE", file}}},
               {.timeout = 2min});
    return done ? done->out : why(done) + done.error().output.err;
  }

  scratch_folder folder;
  std::string file = folder / "file";
};

}  // namespace

TEST_SUITE_BEGIN("core");

TEST_CASE_FIXTURE(fixture,
                  "a runtime can be static, change threads, and be alive at fork and exit") {
  std::istringstream names{rt.run(exec, {.argv = {program("test_lifetime")}}).value().out};
  int count = 0;
  for (std::string name; names >> name; ++count) {
    CAPTURE(name);
    const auto done = rt.run(exec, {.argv = {program("test_lifetime"), name}}, {.timeout = 1min});
    const auto& written = done ? *done : done.error().output;
    CHECK(why(done) + written.out + written.err == "ok");
    CHECK(done.usage.leftovers_killed == 0);
  }
  CHECK(count > 10);
}

TEST_CASE_FIXTURE(statics_fixture,
                  "a thread that a static initializer started is there in workers") {
  CHECK(shown("thread", {"pool"}) == "[2,4,6]\n[2,4,6]\n");
  CHECK(shown("thread", {"log"}) == "[7,7,7]\n");
  CHECK(slurp(file) == "7\n7\n7\n");
  CHECK(shown("openmp", {"sum"}) == "5050\n");
}

TEST_CASE_FIXTURE(statics_fixture,
                  "a worker that loads the program is capped, but not for its statics") {
#ifdef __SANITIZE_THREAD__
  return skip("ThreadSanitizer's record of the table is larger than the cap");
#endif
  CHECK(shown("thread table", {"cap", "exec"}) ==
        std::to_string(140_MiB) + "\nmemory_exceeded\nmemory_exceeded\n1\n");
}

TEST_CASE_FIXTURE(statics_fixture, "confinement covers the threads of static initializers") {
  if (is_sanitized()) return skip("LeakSanitizer cannot trace a confined worker when it exits");
  if (!can_confine(rt)) return;
  CHECK(shown("thread", {"confined"}) == "4\n7\n");
  CHECK_FALSE(std::filesystem::exists(file));
}

TEST_CASE_FIXTURE(statics_fixture, "loading the program does not count towards a timeout") {
  CHECK(shown("slow", {"timeout", "exec"}) == "true\n");
}

TEST_CASE_FIXTURE(statics_fixture, "workers do not share the offset of a global ifstream") {
  std::ostringstream records;
  for (int number = 0; number < 400; ++number) records << std::setw(7) << number << '\n';
  spit(file, records.str());
  CHECK(shown("ifstream", {"look-up"}) == "1\n");
}

TEST_CASE_FIXTURE(statics_fixture,
                  "start_method::exec and is_worker cover what cannot be detected") {
  CHECK(shown("ofstream", {"draw", "exec"}) == "8 0\ntrue\n");
  CHECK(slurp(file) == "kept");
}

TEST_SUITE_END();

}  // namespace test
