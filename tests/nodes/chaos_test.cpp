// Items, leases and supervised children on nodes that are killed, frozen and cut off at random.
// BULKHEAD_CHAOS_ITEMS sets how long it runs, and BULKHEAD_TEST_SEED what it does.

#include <sys/file.h>

#include <fstream>
#include <random>
#include <thread>

#include "tests/caf/caf_fixture.hpp"
#include "tests/nodes/machines.hpp"

namespace test {
namespace {

/// Holds a lock for as long as its process lives, and logs it if another has that.
class sole_tenant {
 public:
  explicit sole_tenant(const std::string& path) : file_{::creat(path.c_str(), 0600)} {
    if (::flock(file_.get(), LOCK_EX | LOCK_NB) != 0) spit(path + "-clash", "two at once");
  }
  int twice(int number) const { return file_ ? 2 * number : 0; }

 private:
  internal::unique_fd file_;
};

const behaviour<sole_tenant(std::string)> tenants{"sole_tenant", "1"};
const method twice{tenants, "twice", &sole_tenant::twice};

const task logged_item{"logged_item", [](const std::pair<std::string, int>& item) {
                         std::ofstream{item.first, std::ios::app}
                             << std::to_string(item.second) + '\n';
                         std::this_thread::sleep_for(1ms);
                         if (item.second % 97 == 0) std::raise(SIGKILL);
                         return item.second;
                       }};

/// Harms one node. It spares node3, so that there is always one to go on with.
void strike(std::mt19937& random) {
  const auto name = "node" + std::to_string(1 + random() % 2);
  const auto how = random() % 5;
  if (how == 3 && engine() == "ssh") {
    REQUIRE(std::system(
                ("node-link " + name + " down && sleep 1.5; node-link " + name + " up").c_str()) ==
            0);
  } else if (how >= 3) {
    for (const pid_t child : internal::children_of(::getpid())) {
      const auto words = slurp(internal::proc_path(child, "cmdline"));
      if (contains(words, name) || (words.starts_with("sh") && is_on(child, name)))
        ::kill(child, SIGKILL);
    }
  } else {
    signal_agent(name, std::array{SIGKILL, SIGTERM, SIGSTOP}.at(how));
  }
}

/// What it finds wrong, until it is stopped.
strings use_leases(runtime& rt, const std::stop_token& stop) {
  strings wrong;
  pool workers{rt, {.max_workers = 1, .queue_wait = 1min, .max_restarts = 1000}};
  for (std::size_t round = 0; !stop.stop_requested(); ++round, std::this_thread::sleep_for(20ms)) {
    auto held = workers.acquire(puppets, "", {.on = {"node" + std::to_string(1 + round / 20 % 3)}});
    int next = 0;
    const auto done =
        held ? held->stream(counting, {200, ""}, {}, [&](int row) { next += row == next ? 1 : 0; })
             : held.error();
    if (done ? next != 200
             : status(done) != "node_lost" && !contains(why(done), "no node can be used")) {
      wrong.push_back(why(done));
    }
  }
  return wrong;
}

TEST_SUITE_BEGIN("node-chaos");

TEST_CASE_FIXTURE(nodes_fixture,
                  "each item has one outcome and runs at most once, whatever befalls its node") {
  const char* asked = std::getenv("BULKHEAD_CHAOS_ITEMS");
  const int count = asked != nullptr ? std::stoi(asked) : 10'000;
  const scratch_folder folder;
  std::vector<std::pair<std::string, int>> items;
  for (int number = 0; number < count; ++number) items.emplace_back(folder / "log", number);
  std::vector<strings> verdicts(items.size());
  application app{on_machines(3, 1s)};
  await_nodes(app.rt);
  const strings names{"a", "b", "c"};
  std::vector<child_spec> children;
  for (const auto& name : names) children.push_back({name, as_worker(tenants, folder / name)});
  const auto tree = supervise(app.rt, {.max_restarts = 100'000}, children).value();
  const auto ask = [&](const std::string& name) {
    const inbox<result<int>> answer;
    app.in_actor([=](self_ptr self) { call(self, tree.child(name), twice, 21, {}, answer); });
    return answer.take();
  };
  for (const auto& name : names) REQUIRE(why(ask(name)) == "ok");

  std::stop_source stop;
  auto leasing = in_background([&] { return use_leases(app.rt, stop.get_token()); });
  std::mt19937 random{seed()};
  std::future<void> striking;
  std::size_t settled = 0;
  const auto ended = app.rt.for_each(
      logged_item, items, {.isolation = isolation::warm, .per_node = 1},
      [&](std::size_t index, const outcome<int>& done) {
        verdicts.at(index).push_back(done && *done != items[index].second ? "wrong" : status(done));
        if (++settled % 700 == 0) {
          if (striking.valid()) striking.get();
          striking = in_background([&] { strike(random); });
        }
      });
  striking.get();
  stop.request_stop();
  CHECK(why(ended) == "ok");
  CHECK(leasing.get() == strings{});

  std::vector<int> runs(items.size());
  std::ifstream log{folder / "log"};
  for (std::size_t number = 0; log >> number;) ++runs.at(number);
  std::size_t lost = 0;
  for (std::size_t at = 0; at < items.size(); ++at) {
    INFO("item ", at);
    REQUIRE(verdicts[at].size() == 1);
    lost += verdicts[at][0] == "node_lost" ? 1 : 0;
    if (verdicts[at][0] == "node_lost") {
      REQUIRE(runs[at] <= 1);
    } else {
      REQUIRE(verdicts[at][0] == (at % 97 == 0 ? "runtime_error" : "ok"));
      REQUIRE(runs[at] == 1);
    }
  }
  CHECK(lost > 0);
  for (const auto& name : names) {
    CHECK(eventually([&] { return ask(name).value_or(0) == 42; }));
    CHECK_FALSE(std::filesystem::exists(folder / name + "-clash"));
  }
  MESSAGE(lost, " of ", count, " items were lost with their nodes");
  send_exit(tree.actor(), caf::exit_reason::user_shutdown);
}

TEST_SUITE_END();

}  // namespace
}  // namespace test
