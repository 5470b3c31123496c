// Fresh, warm, nested, pooled, supervised, budgeted and remote work side by side, with faults at
// random points.
// BULKHEAD_CHAOS_ITEMS sets how long it runs, and BULKHEAD_TEST_SEED what it does.

#include <csignal>
#include <random>
#include <thread>

#include "libcore/process/tree.hpp"
#include "tests/caf/caf_fixture.hpp"

namespace test {
namespace {

constexpr std::size_t cap = 32_MiB;
constexpr std::size_t budget = cap + cap / 2;

struct chaos_item {
  std::string script;
  /// The value, or the kind of failure.
  std::string expected;
  bool is_fault = false;
};

/// One caller's random work, and its judgement of the verdicts.
class chaos_caller {
 public:
  chaos_caller(std::uint32_t seed, bool spawner_may_die)
      : random_{seed}, spawner_may_die_{spawner_may_die} {}

  isolation any_level() { return random_() % 2 == 0 ? isolation::fresh : isolation::warm; }

  void run_batch(runtime& rt, isolation level, bool caps_grow = false) {
    std::vector<chaos_item> plan;
    strings scripts;
    for (auto count = level == isolation::warm ? 10 + random_() % 100 : 4 + random_() % 12;
         count > 0; --count) {
      auto& item = plan.emplace_back(random_item());
      // Overwriting a warm worker's channel also destroys the results of its earlier items.
      if (level == isolation::warm && item.script.starts_with("scribble"))
        item.script = "forge_deep";
      // Nested work does not wait for memory, so under a tight budget its verdict is a matter of
      // luck.
      if (caps_grow && item.script.starts_with("nest")) {
        // A warm worker keeps what its earlier items freed, so only a fresh one is sure to fit.
        item = level == isolation::fresh ? chaos_item{"hog 18; say grown", "grown", true}
                                         : chaos_item{"hog 64", "memory_exceeded", true};
      }
      scripts.push_back(item.script);
    }
    std::stop_source stop;
    const auto cancel_after = random_() % 5 == 0 ? random_() % plan.size() : plan.size();
    std::vector<int> verdicts(plan.size());
    std::size_t seen = 0;
    const auto ended = rt.for_each(act, scripts,
                                   {.memory = caps_grow ? cap / 2 : cap,
                                    .concurrency = 2,
                                    .isolation = level,
                                    .stop = stop.get_token(),
                                    .memory_up_to = caps_grow ? std::optional{cap} : std::nullopt,
                                    .per_node = 2},
                                   [&](std::size_t index, const result<std::string>& done) {
                                     ++verdicts.at(index);
                                     if (!stop.stop_requested() || status(done) != "cancelled")
                                       judge(plan[index], done);
                                     if (seen++ == cancel_after)
                                       faults += stop.request_stop() ? 1 : 0;
                                   });
    const auto least = ended ? 1 : 0;
    if (std::ranges::any_of(verdicts, [&](int count) { return count < least || count > 1; })) {
      wrong.emplace_back("an item had no verdict, or two");
    }
    judge({"the run", stop.stop_requested() ? "cancelled" : ""},
          ended ? result<std::string>{""} : ended.error());
  }

  void run_hangs(runtime& rt) {
    const auto level = any_level();
    const std::chrono::microseconds limit{random_() % 8000};
    const strings scripts{"daemon; hang", "nest 1 hang", "spin"};
    for (const auto& done :
         rt.map_settled(act, scripts,
                        {.memory = cap, .timeout = limit, .concurrency = 2, .isolation = level})) {
      judge({"a hang", "timeout", true}, done);
    }
  }

  void run_leases(pool& workers) {
    auto held = workers.acquire(puppets, "", {.memory = cap});
    for (int call = 0; call < 20; ++call) {
      if (!held || !held->valid()) held = workers.acquire(puppets, "", {.memory = cap});
      if (!held) return judge({"acquire", "a lease"}, held.error());
      const auto item = random_item();
      const int rows = static_cast<int>(random_() % 500);
      int next = 0;
      const auto done =
          held->stream(counting, {rows, item.script}, {}, [&](int row) { next += row == next; });
      judge(item, done);
      if (done && next != rows) wrong.emplace_back("rows were lost");
    }
    if (held) held->cycle();
  }

  void run_supervised(application& app) {
    const auto tree =
        supervise(app.rt, {.max_restarts = 1000}, {{"w", as_worker(puppets, "", {.memory = cap})}});
    for (int call = 0; call < 15; ++call) {
      const auto item = random_item();
      judge(item, app.perform_on(tree->child("w"), item.script));
    }
    send_exit(tree->actor(), caf::exit_reason::user_shutdown);
    std::ignore = exit_of(tree->actor()).take();
  }

  std::size_t items = 0;
  std::size_t faults = 0;
  strings wrong;

 private:
  chaos_item random_item() {
    const auto token = std::to_string(random_());
    if (random_() % 7 != 0) return {"say " + token, token};
    const std::vector<chaos_item> faulty{{"crash", "runtime_error"},
                                         {"abort", "runtime_error"},
                                         {"exit 0", "runtime_error"},
                                         {"sigkill", "runtime_error"},
                                         {"throw " + token, "runtime_error"},
                                         {"error " + token, "task_error"},
                                         {"hog 64", "memory_exceeded"},
                                         {"daemon; fork 2; abort", "runtime_error"},
                                         {"junk; say " + token, token},
                                         {"scribble " + token, "runtime_error"},
                                         {"forge_huge", "runtime_error"},
                                         {"forge_kind", "runtime_error"},
                                         {"nest 2 abort", "nested runtime_error"},
                                         {"nest 1 nest 1 daemon, error x", "nested task_error"}};
    auto item = faulty[random_() % faulty.size()];
    item.is_fault = true;
    return item;
  }

  void judge(const chaos_item& item, const result<std::string>& done) {
    const auto got = done ? *done : status(done);
    const bool is_item = item.script != "the run";
    items += is_item ? 1 : 0;
    faults += item.is_fault ? 1 : 0;
    // A spawner or an agent takes every worker with it, those of nested runs included.
    const bool was_lost = contains(why(done), "the process that starts workers died") ||
                          got == "nested runtime_error" || got == "nested start_failed" ||
                          got == "node_lost";
    if (got == item.expected || (spawner_may_die_ && was_lost)) return;
    wrong.push_back(item.script + ": expected " + item.expected + ", got " +
                    (done ? got : why(done)));
  }

  std::mt19937 random_;
  bool spawner_may_die_;
};

void end_agent() {
  for (const auto& member : internal::tree_of(::getpid())) {
    const auto handle = internal::open_pidfd(member.pid);
    if (contains(slurp(internal::proc_path(member.pid, "cmdline")), "--bulkhead-agent")) {
      internal::signal_pidfd(handle.get(), SIGTERM);
    }
  }
}

void kill_spawner() {
  for (const auto& [pid, parent] : internal::tree_of(::getpid())) {
    const auto handle = internal::open_pidfd(pid);
    // Workers have the spawner's name too, but are no children of the warden.
    if (slurp(internal::proc_path(parent, "comm")) == "bulkhead-warden\n" &&
        internal::parent_of(pid) == parent) {
      internal::signal_pidfd(handle.get(), SIGKILL);
    }
  }
}

}  // namespace

TEST_SUITE_BEGIN("chaos");

TEST_CASE("every item gets its one right verdict, and nothing is left after any round") {
  const char* asked = std::getenv("BULKHEAD_CHAOS_ITEMS");
  const std::size_t wanted = asked != nullptr ? std::stoul(asked) : 2000;
  application app{options(32)};
  auto chosen = options(32);
  chosen.memory_budget = budget;
  runtime budgeted{chosen};
  chosen = options();
  chosen.nodes.emplace_back(nearby("node1")).slots = 32;
  runtime remote{chosen};
  for (auto* one : {&app.rt, &budgeted, &remote}) REQUIRE(one->run(square, 1, {.memory = cap}));
  const auto descriptors = open_descriptors().size();
  std::mt19937 random{seed()};
  std::size_t items = 0;
  std::size_t faults = 0;
  std::size_t early_memory = 0;

  for (int round = 0; items < wanted; ++round) {
    CAPTURE(round);
    const bool kills_spawner = random() % 6 == 0;
    std::vector<chaos_caller> callers;
    while (callers.size() < 8) callers.emplace_back(random(), kills_spawner);
    {
      pool workers{app.rt, {.max_workers = 2, .max_restarts = 1000}};
      pool far_workers{remote, {.max_workers = 2, .max_restarts = 1000}};
      const std::array threads{
          std::jthread{[&] { callers[0].run_batch(app.rt, isolation::fresh); }},
          std::jthread{[&] { callers[1].run_batch(app.rt, isolation::warm); }},
          std::jthread{[&] { callers[2].run_hangs(app.rt); }},
          std::jthread{[&] { callers[3].run_leases(workers); }},
          std::jthread{[&] { callers[4].run_supervised(app); }},
          std::jthread{[&] { callers[5].run_batch(budgeted, callers[5].any_level(), true); }},
          std::jthread{[&] { callers[6].run_batch(remote, callers[6].any_level()); }},
          std::jthread{[&] { callers[7].run_leases(far_workers); }}};
      if (kills_spawner) {
        std::this_thread::sleep_for(std::chrono::microseconds{random() % 30'000});
        random() % 8 == 0 ? end_agent() : kill_spawner();
        ++faults;
      }
    }
    for (const auto& caller : callers) {
      items += caller.items;
      faults += caller.faults;
      for (const auto& mistake : caller.wrong) FAIL_CHECK(mistake);
    }
    REQUIRE(app.rt.snapshot().slots_held == 0);
    REQUIRE(budgeted.snapshot().memory_held == 0);
    REQUIRE(budgeted.snapshot().peak_memory_held <= budget);
    REQUIRE(eventually([&] { return remote.snapshot().slots_held == 0; }));
    REQUIRE(eventually([&] {
      return worker_processes().empty() && open_descriptors().size() <= descriptors &&
             std::ranges::all_of(cgroups_of(::getpid()),
                                 [](const auto& name) { return name.ends_with("spawner"); });
    }));
    if (items <= wanted / 10) early_memory = resident_bytes();
  }

  MESSAGE(items, " items, ", faults, " faults; host memory ", format_size(early_memory),
          " after a tenth, ", format_size(resident_bytes()), " at the end");
  CHECK(faults * 10 >= items);
  if (wanted >= 50'000 && !is_sanitized()) CHECK(resident_bytes() < early_memory + 4_MiB);
}

TEST_SUITE_END();

}  // namespace test
