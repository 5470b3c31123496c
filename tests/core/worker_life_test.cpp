// What a worker process has at its start, and what it does at its end.

#include "tests/support/fixture.hpp"

namespace test {
namespace {

runtime started_by(start_method how) {
  auto chosen = options();
  chosen.start = how;
  return runtime{chosen};
}

/// What the worker's descriptors lead to, one a line.
const task lists_open_files{"lists_open_files", [] {
                              std::string all;
                              for (const int number : open_descriptors()) {
                                std::error_code closed;
                                const auto link = "/proc/self/fd/" + std::to_string(number);
                                all += std::filesystem::read_symlink(link, closed).string() + '\n';
                              }
                              return all;
                            }};

}  // namespace

TEST_SUITE_BEGIN("core");

TEST_CASE("a capped worker that loads the program can be warm, or a pool's") {
  const leak_check leaks;
  auto rt = started_by(start_method::exec);
  const run_options warm{.memory = 64_MiB, .isolation = isolation::warm};
  CHECK(why(rt.run(square, 3, warm)) == "ok");
  CHECK(status(rt.run(act, "hog 200", warm)) == "memory_exceeded");

  pool workers{rt};
  auto held = workers.acquire(puppets, "", {.memory = 64_MiB});
  REQUIRE(why(held) == "ok");
  CHECK(held->call(adding, 2) == 2);
  CHECK(status(held->call(acting, "hog 200")) == "memory_exceeded");
}

TEST_CASE("a worker that loads the program keeps no way into its cgroup") {
  const leak_check leaks;
  auto rt = started_by(start_method::exec);
  for (const auto level : {isolation::fresh, isolation::warm}) {
    const auto files = rt.run(lists_open_files, {.memory = 64_MiB, .isolation = level});
    REQUIRE(why(files) == "ok");
    CHECK_FALSE(contains(*files, "cgroup.procs"));
  }
}

TEST_SUITE_END();

}  // namespace test
