// Keyed accounts take deposits while their workers, their nodes and their host are killed.

#include <spawn.h>
#include <sys/wait.h>

#include <random>
#include <sstream>

#include "libcore/process/tree.hpp"
#include "tests/programs/account.hpp"
#include "tests/services/ledger.hpp"

namespace test {
namespace {

pid_t start_depositor(const scratch_folder& folder, long round, int nodes) {
  const auto line = "exec " + program("test_depositor") + ' ' + folder / "state.db" + ' ' +
                    folder.path.string() + ' ' + std::to_string(round) + ' ' +
                    std::to_string(nodes) + " >>" + folder / "log";
  const std::array<const char*, 4> words{"sh", "-c", line.c_str(), nullptr};
  pid_t host = 0;
  REQUIRE(::posix_spawnp(&host, "sh", nullptr, nullptr, const_cast<char**>(words.data()),
                         environ) == 0);
  return host;
}

/// Signals one of the processes below the host that have the word in their command line.
bool signal_one_below(pid_t host, std::string_view word, int signal, std::mt19937& random) {
  std::vector<pid_t> found;
  for (const auto& one : internal::tree_of(host)) {
    if (contains(slurp(internal::proc_path(one.pid, "cmdline")), word)) found.push_back(one.pid);
  }
  return !found.empty() && ::kill(found[random() % found.size()], signal) == 0;
}

/// The orphans of the host come to this process.
void await_orphans() {
  REQUIRE(eventually([] {
    while (::waitpid(-1, nullptr, WNOHANG) > 0) {
    }
    return internal::tree_of(::getpid()).size() == 1;
  }));
}

}  // namespace

TEST_SUITE_BEGIN("service-life");

TEST_CASE("every acknowledged deposit survives once, whatever is killed") {
  const scratch_folder folder;
  std::mt19937 random{seed()};
  INFO("seed ", seed());
  int killed_workers = 0;
  int killed_nodes = 0;
  for (long round = 0; round < amount_for("BULKHEAD_TEST_ROUNDS", 6); ++round) {
    const int nodes = round % 2 == 0 ? 0 : 2;
    const auto logged = slurp(folder / "log").size();
    const pid_t host = start_depositor(folder, round, nodes);
    REQUIRE(eventually([&] { return slurp(folder / "log").size() > logged; }));
    for (int fault = 0; fault < 60; ++fault) {
      std::this_thread::sleep_for(random() % 20'000 * 1us);
      killed_workers += signal_one_below(host, "account", SIGKILL, random) ? 1 : 0;
      // A node that is stopped falls silent, while its workers live on for a while.
      if (nodes == 0 || fault % 30 != 10) continue;
      const int signal = random() % 2 == 0 ? SIGKILL : SIGSTOP;
      killed_nodes += signal_one_below(host, "--bulkhead-agent", signal, random) ? 1 : 0;
      std::this_thread::sleep_for(signal == SIGSTOP ? 1500ms : 0ms);
    }
    REQUIRE(::kill(host, SIGKILL) == 0);
    await_orphans();
  }

  runtime rt{{.state_file = folder / "state.db"}};
  const auto all = rt.keyed(accounts).value();
  std::multiset<long> kept;
  for (int number = 0; number < account_count; ++number) {
    const auto key = folder / std::to_string(number);
    CHECK(!std::filesystem::exists(key + ".had-two-workers"));
    for (const long id : all[key].call(deposits).value()) {
      REQUIRE(id % account_count == number);
      REQUIRE(kept.count(*kept.insert(id)) == 1);
    }
  }
  std::istringstream log{slurp(folder / "log")};
  int acknowledged = 0;
  long id = 0;
  for (std::string outcome; log >> outcome >> id; acknowledged += outcome == "ok" ? 1 : 0) {
    INFO(outcome, ' ', id);
    REQUIRE(kept.contains(id) == (outcome == "ok"));
  }
  MESSAGE(acknowledged, " deposits, ", killed_workers, " workers and ", killed_nodes,
          " nodes killed");
  CHECK((acknowledged > 0 && killed_workers > 0 && killed_nodes > 0));
}

TEST_SUITE_END();

}  // namespace test
