// What a worker process has at its start, what it may wait for, and what it does at its end.

#include <malloc.h>

#include <deque>
#include <forward_list>
#include <fstream>
#include <span>
#include <thread>

#include "libcore/worker/exit_tools.hpp"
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

/// Once it has a file, it adds its name to that when it is destroyed.
struct witness {
  ~witness() {
    if (!file.empty()) std::ofstream{file, std::ios::app} << name << ' ';
  }

  const char* name;
  std::string file{};
};

witness inherited_static{"inherited-static"};
thread_local witness inherited_local{"inherited-local"};
const bool has_inherited_local = inherited_local.file.empty();

void register_exit_handlers(const std::string& file) {
  static const witness own_static{"static", file};
  static thread_local const witness own_local{"local", file};
  std::atexit([] { const witness handler{"atexit", own_static.file}; });
  inherited_static.file = file;
}

struct registrar {
  explicit registrar(const std::string& file) { register_exit_handlers(file); }
};

const behaviour<registrar(std::string)> registrars{"registrar", "1"};
const task registers{"registers", [](const std::string& file) {
                       register_exit_handlers(file);
                       inherited_local.file = file;
                       std::atexit([] { std::printf("goodbye"); });
                     }};
const task registers_and_exits{"registers_and_exits", [](const std::string& file) {
                                 register_exit_handlers(file);
                                 std::exit(3);
                               }};
const task registers_a_crash{"registers_a_crash", [] { return std::atexit(std::abort); }};
const task registers_a_hang{"registers_a_hang",
                            [] { return std::atexit([] { std::this_thread::sleep_for(5min); }); }};

const task prints_and_then{"prints_and_then", [](const std::string& script, context& ctx) {
                             std::printf("from %s\n", "C");
                             std::cout << "from C++" << '\n';
                             return perform(script, ctx);
                           }};

const task nests_in_a_sink{
    "nests_in_a_sink", [](context& ctx) {
      strings seen;
      const auto nest = [&](const auto&) { return seen.emplace_back(why(ctx.run(square, 2))); };
      const auto outer =
          ctx.map(act, {"progress 1; warn odd; print words; error no"},
                  {.on_progress = nest,
                   .on_diagnostic = nest,
                   .capture_output = true,
                   .on_output = nest,
                   .retry = {.attempts = 2, .when = [&](auto& no) { return nest(no).empty(); }}});
      seen.insert(seen.end(), {status(outer), why(ctx.run(square, 2))});
      return seen;
    }};

std::filesystem::path path_of_twenty_parts() { return "a/b/c/d/e/f/g/h/i/j/k/l/m/n/o/p/q/r/s/t"; }

const task lists_paths{
    "lists_paths", [](std::size_t count) { return std::vector(count, path_of_twenty_parts()); }};

std::size_t heap_in_use() {
  const auto heap = ::mallinfo2();
  return heap.uordblks + heap.hblkhd;
}

/// Decodes ever more copies of `one`, until the limit refuses them.
template <class All>
void check_decoded_size(const typename All::value_type& one) {
  const detail::message_limits limits{.bytes = 1_MiB};
  std::size_t largest = 0;
  try {
    for (std::size_t count = 16; largest < 2 * limits.bytes; count += count / 4) {
      auto message = detail::encode(All(count, one), limits);
      const auto before = heap_in_use();
      const auto decoded = detail::decode<All>(message, limits);
      largest = std::max(largest, std::max(heap_in_use(), before) - before);
      REQUIRE((decoded == All(count, one)));
    }
  } catch (const detail::codec_error& refusal) {
    CHECK(contains(refusal.what(), "raise max_message_bytes"));
  }
  CHECK(largest < limits.bytes * 3 / 2);
  CHECK(largest > limits.bytes / 2);
}

/// Whether every item succeeds, though `run` calls a sink that once takes longer than the timeout.
void check_under_a_slow_sink(const auto& run) {
  with_enough_time(1s, [&](auto limit) {
    bool all_succeeded = true;
    auto dawdle = [limit, is_first = true](const auto&) mutable {
      if (std::exchange(is_first, false)) std::this_thread::sleep_for(limit * 3 / 2);
    };
    const auto take = [&](const auto& done) {
      all_succeeded = all_succeeded && done;
      dawdle(done);
    };
    CHECK(why(run(run_options{.timeout = limit, .concurrency = 3}, take, dawdle)) == "ok");
    return all_succeeded;
  });
}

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

TEST_CASE_FIXTURE(fixture, "a large result that waits for the sink does not time out") {
  for (const auto level : {isolation::fresh, isolation::warm}) {
    check_under_a_slow_sink([&](run_options limits, const auto& take, auto&) {
      limits.isolation = level;
      return rt.for_each(act, {"say", "fill 80", "fill 80", "fill 80", "say"}, limits, take);
    });
  }
}

TEST_CASE_FIXTURE(fixture, "output and progress that wait for their sinks do not time out") {
  check_under_a_slow_sink([&](run_options limits, const auto& take, auto& dawdle) {
    limits.on_output = std::ref(dawdle);
    return rt.for_each(exec, {shell("head -c 8000000 /dev/zero")}, limits, take);
  });
  check_under_a_slow_sink([&](run_options limits, const auto& take, auto& dawdle) {
    limits.on_diagnostic = std::ref(dawdle);
    std::string script;
    for (int left = 8; left > 0; --left) script += "warn " + std::string(500'000, 'x') + ';';
    return rt.for_each(act, {script}, limits, take);
  });
}

TEST_CASE_FIXTURE(fixture, "an item that hangs times out while the sink is blocked") {
  meeting large;
  meeting stuck;
  const strings items{"say", large.action() + "; warn " + std::string(1_MiB, 'x'),
                      stuck.action() + "; warn late; hang"};
  const auto block = [&](std::size_t index, const auto& done) {
    if (index == 2) CHECK(status(done) == "timeout");
    large.release();
    CHECK(eventually([] { return worker_processes().size() <= 1; }));
    stuck.release();
    CHECK(eventually([] { return worker_processes().empty(); }));
  };
  const run_options limits{.timeout = 1s, .concurrency = 3, .on_diagnostic = [](const auto&) {}};
  CHECK(why(rt.for_each(act, items, limits, block)) == "ok");
}

TEST_CASE("paths that are small as sent are refused if they are too large once decoded") {
  auto chosen = options();
  chosen.max_message_bytes = 1_MiB;
  runtime rt{chosen};
  CHECK(rt.run(lists_paths, 500) == std::vector(500, path_of_twenty_parts()));
  CHECK(contains(why(rt.run(lists_paths, 4000)), "larger than the message size limit of 1 MiB"));
}

TEST_CASE("the limit on decoded size counts what each type allocates") {
  if (is_sanitized()) return skip("a sanitizer has a heap of its own");
  using std::filesystem::path;
  check_decoded_size<std::vector<path>>(path_of_twenty_parts());
  check_decoded_size<std::vector<path>>("name");
  check_decoded_size<std::vector<path>>('/' + std::string(200, 'x') + "//" + std::string(200, 'y'));
  check_decoded_size<std::forward_list<path>>(path_of_twenty_parts());
  check_decoded_size<std::vector<std::deque<int>>>({});
  check_decoded_size<std::vector<std::deque<int>>>({1});
  check_decoded_size<std::vector<std::vector<char>>>({'x'});
  check_decoded_size<std::vector<std::vector<bool>>>({true});
  check_decoded_size<std::vector<std::optional<std::set<int>>>>(std::set{1, 2});
  check_decoded_size<std::vector<std::string>>(std::string(20, 'x'));
}

TEST_CASE("a forked worker runs the exit handlers that it registered, and none that it inherited") {
  const scratch_folder folder;
  auto rt = started_by(start_method::fork);
  for (const auto level : {isolation::fresh, isolation::warm}) {
    const auto file = folder / (level == isolation::fresh ? "fresh" : "warm");
    CHECK(why(rt.run(registers, file, {.isolation = level, .capture_output = true})) == "ok");
    CHECK(slurp(file) == "local atexit static ");
  }
  CHECK(why(pool{rt}.acquire(registrars, folder / "pool", {.shutdown_timeout = 1min})) == "ok");
  CHECK(slurp(folder / "pool") == "local atexit static ");

  CHECK(rt.run(registers_and_exits, folder / "exit").error().exit_code == 3);
  CHECK(slurp(folder / "exit") == "local atexit static ");
}

TEST_CASE("exit handlers can print, and cannot take back a result") {
  for (const auto how : {start_method::fork, start_method::exec}) {
    auto rt = started_by(how);
    std::string printed;
    const auto keep = [&](const output_chunk& chunk) { printed += chunk.bytes; };
    CHECK(why(rt.run(registers, "", {.capture_output = true, .on_output = keep})) == "ok");
    CHECK(printed == "goodbye");
    CHECK(rt.run(registers_a_crash) == 0);
  }
}

TEST_CASE_FIXTURE(fixture, "an exit handler that hangs is ended by the timeout") {
  if (internal::has_exit_tools()) return skip("the time for the leak check replaces the timeout");
  CHECK(status(rt.run(registers_a_hang, {.timeout = 300ms})) == "timeout");
  check_at_rest();
}

TEST_CASE("the lines that a task printed are in its failure, however it died") {
  for (const auto how : {start_method::fork, start_method::exec}) {
    auto rt = started_by(how);
    for (const auto level : {isolation::fresh, isolation::warm}) {
      const auto printed = [&](const std::string& script) {
        const run_options captured{.memory = 64_MiB, .isolation = level, .capture_output = true};
        return rt.run(prints_and_then, script, captured).error().output.out;
      };
      for (const auto* death : {"abort", "crash", "sigkill", "exit 3", "hog 200"}) {
        CAPTURE(std::string{death});
        CHECK(printed(death) == "from C\nfrom C++\n");
      }
      CHECK(printed("print half a li; abort") == "from C\nfrom C++\nhalf a li");
    }
  }
}

TEST_CASE_FIXTURE(fixture, "a sink of a nested run cannot start another, and is told why") {
  const auto seen = rt.run(nests_in_a_sink, {.timeout = 1min});
  REQUIRE(why(seen) == "ok");
  REQUIRE(seen->size() == 6);
  for (const auto& refusal : std::span{*seen}.first(4)) {
    CHECK(refusal.starts_with("invalid_request: a nested run cannot start from a sink"));
  }
  CHECK(seen->at(4) == "task_error");
  CHECK(seen->at(5) == "ok");
}

TEST_SUITE_END();

}  // namespace test
