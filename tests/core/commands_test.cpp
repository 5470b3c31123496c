#include "tests/support/fixture.hpp"

namespace test {

TEST_SUITE_BEGIN("core");

TEST_CASE_FIXTURE(fixture, "a command gets its arguments, input, environment and directory") {
  const scratch_folder folder;
  const auto done = rt.run(
      exec, {.argv = {"sh", "-c", R"(cat; echo "$1 $GREETING $PWD" >&2)", "-", "$(no shell) *"},
             .input = std::string(1_MiB, '\xff'),
             .environment = {{"GREETING", "hi"}},
             .directory = folder.path});
  REQUIRE(why(done) == "ok");
  CHECK((done->out == std::string(1_MiB, '\xff')));
  CHECK(done->err == "$(no shell) * hi " + folder.path.string() + '\n');
  CHECK_FALSE(done->truncated);
}

TEST_CASE_FIXTURE(fixture, "a command without input reads an empty one") {
  CHECK(rt.run(exec, {.argv = {"cat"}}).value() == output{});
}

TEST_CASE_FIXTURE(fixture, "an input arrives whole, whichever way its size makes it take") {
  for (const auto size : {std::size_t{1}, 4_KiB, 16_MiB, 16_MiB + 1}) {
    const command counting{.argv = {"wc", "-c"}, .input = std::string(size, 'x')};
    CHECK(rt.run(exec, counting).value().out == std::to_string(size) + '\n');
  }
}

TEST_CASE_FIXTURE(fixture, "a command may ignore a large input") {
  CHECK(why(rt.run(exec, {.argv = {"true"}, .input = std::string(64_MiB, 'x')})) == "ok");
}

TEST_CASE_FIXTURE(fixture, "a program that cannot be run says why, and the others go on") {
  const scratch_folder folder;
  spit(folder / "plain", "");
  spit(folder / "script", "#!/no/such/interpreter\n");
  std::filesystem::permissions(folder / "script", std::filesystem::perms::all);
  const auto all =
      rt.map_settled(exec, std::vector<command>{{.argv = {"no-such-program"}},
                                                {.argv = {folder / "plain"}},
                                                {.argv = {folder / "script"}},
                                                {.argv = {"true"}, .directory = folder / "nowhere"},
                                                {},
                                                {.argv = {"echo", std::string{"a\0b", 3}}},
                                                shell("exit 127"),
                                                {.argv = {"true"}}});
  CHECK(contains(why(all[0]), "start_failed: cannot run 'no-such-program': not found"));
  CHECK(all[0].error().exit_code == 127);
  CHECK(all[1].error().exit_code == 126);
  CHECK(contains(why(all[2]), "interpreter"));
  CHECK(contains(why(all[3]), "start_failed: cannot enter"));
  CHECK(status(all[4]) == "invalid_request");
  CHECK(contains(why(all[5]), "NUL"));
  CHECK(status(all[6]) == "runtime_error");
  CHECK(why(all[7]) == "ok");
}

TEST_CASE_FIXTURE(fixture, "endless output is cut off, flagged, and still meets its timeout") {
  with_enough_time(250ms, [&](auto limit) {
    const auto done = rt.run(exec, {.argv = {"yes"}}, {.timeout = limit, .max_output = 1000});
    REQUIRE(status(done) == "timeout");
    if (done.error().output.out.empty()) return false;
    CHECK(done.error().output.out.size() == 1000);
    CHECK(done.error().output.truncated);
    return true;
  });
  CHECK_FALSE(rt.run(exec, shell("printf abc"), {.max_output = 3})->truncated);
}

TEST_CASE_FIXTURE(fixture, "on_output takes each item's output before its outcome") {
  std::array<std::size_t, 2> bytes{};
  const auto ended =
      rt.for_each(exec, {shell("head -c 5000000 /dev/zero"), shell("printf abc >&2")},
                  {.on_output =
                       [&](const output_chunk& chunk) {
                         CHECK(chunk.is_stderr == (chunk.index == 1));
                         bytes.at(chunk.index) += chunk.bytes.size();
                       }},
                  [&](std::size_t index, const outcome<output>& done) {
                    CHECK(done.value() == output{});
                    CHECK(bytes.at(index) == (index == 0 ? 5'000'000 : 3));
                  });
  CHECK(ended);
}

TEST_CASE_FIXTURE(fixture, "discarded output goes nowhere") {
  auto job = shell("echo a; readlink /proc/$$/fd/2 | grep -q /dev/null");
  job.streams = streams::discard;
  CHECK(rt.run(exec, job).value() == output{});
}

TEST_CASE_FIXTURE(fixture, "each of many parallel commands sees only its standard streams") {
  const internal::unique_fd inheritable{::open("/dev/null", O_RDONLY)};
  runtime wide{options(50)};
  const auto listings = wide.map(exec, std::vector(50, command{.argv = {"ls", "/proc/self/fd"}}),
                                 {.concurrency = 50});
  for (const auto& listing : listings.value()) CHECK(listing.out == "0\n1\n2\n3\n");  // 3 is ls's.
}

TEST_SUITE_END();

}  // namespace test
