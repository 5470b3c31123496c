// test_depositor STATE-FILE FOLDER ROUND NODES: makes deposits until it is killed, or for a minute.
// It prints "ok ID" for each that was acknowledged, and "never ID" for each that never began. The
// number of a deposit's account is its id modulo `account_count`.

#include <random>
#include <thread>

#include "tests/programs/account.hpp"

using namespace std::chrono_literals;

namespace {

void make_deposits(const bulkhead::keyed_actors<test::account>& all, const std::string& folder,
                   long first_id) {
  std::mt19937 random(first_id);
  const auto end = bulkhead::after(1min);
  for (long id = first_id; std::chrono::steady_clock::now() < end;) {
    id += 1 + static_cast<long>(random() % test::account_count);
    const auto account = all[folder + '/' + std::to_string(id % test::account_count)];
    const auto done = account.call(test::deposit, id, {.timeout = random() % 8 == 0 ? 2ms : 1min});
    if (!done && done.error().began != false) continue;
    const auto line = (done ? "ok " : "never ") + std::to_string(id) + '\n';
    if (::write(STDOUT_FILENO, line.data(), line.size()) < 0) return;
  }
}

}  // namespace

int main(int argc, char** argv) {
  bulkhead::init(argc, argv);
  if (argc != 5) return 2;
  // A host or an agent that is killed together with its warden would leave its cgroups behind.
  bulkhead::runtime_options options{.slots = 4,
                                    .mechanism = bulkhead::mechanism::watch,
                                    .node_timeout = 1s,
                                    .state_file = argv[1]};
  while (std::ssize(options.nodes) < std::stol(argv[4])) {
    options.nodes.push_back({"node" + std::to_string(options.nodes.size()), {"env"}});
    options.nodes.back().slots = 3;
  }
  bulkhead::runtime rt{options};
  const auto all = rt.keyed(test::accounts, {.idle_after = 3ms});
  if (!all) {
    std::cerr << all.error() << '\n';
    return 1;
  }
  std::vector<std::jthread> tellers;
  for (long teller = 0; teller < 4; ++teller) {
    tellers.emplace_back(make_deposits, *all, argv[2], (std::stol(argv[3]) * 4 + teller) << 24U);
  }
}
