// The dining philosophers, who share a fork with each neighbour.
//
// `philosophers naive`: each takes its left fork and calls its neighbour for the right one. All of
// them then wait for each other, and Bulkhead reports the deadlock.
// `philosophers`: a waiter hands out both forks at once, and keeps the replies of those who wait.

#include <map>
#include <thread>

#include <bulkhead/bulkhead.hpp>

using namespace bulkhead::literals;
using namespace std::chrono_literals;

constexpr int seats = 5;

struct waiter {
  void take_forks(int seat, bulkhead::reply<void> granted) {
    hungry[seat] = std::move(granted);
    serve();
  }
  void return_forks(int seat) {
    is_eating.at(seat) = false;
    serve();
  }
  void serve() {
    for (auto& [seat, granted] : hungry) {
      if (!granted || is_eating[(seat + 1) % seats] || is_eating[(seat + seats - 1) % seats])
        continue;
      is_eating.at(seat) = true;
      granted.answer();
    }
  }

  std::map<int, bulkhead::reply<void>> hungry;
  std::array<bool, seats> is_eating{};
};

struct philosopher {
  void lend_fork() {}
  bulkhead::result<void> dine_naively(bulkhead::actor_ref<philosopher> neighbour) {
    std::this_thread::sleep_for(200ms);  // Everybody picks up the left fork meanwhile.
    return neighbour.call(&philosopher::lend_fork);
  }

  int dine(bulkhead::actor_ref<waiter> service, int seat) {
    int meals = 0;
    for (; meals < 100 && service.call(&waiter::take_forks, seat); ++meals) {
      service.send(&waiter::return_forks, seat).value();
    }
    return meals;
  }
};

const bulkhead::behaviour<waiter()> waiters{"waiter"};
const bulkhead::method take_forks{waiters, "take_forks", &waiter::take_forks};
const bulkhead::method return_forks{waiters, "return_forks", &waiter::return_forks};
const bulkhead::behaviour<philosopher()> philosophers{"philosopher"};
const bulkhead::method lend_fork{philosophers, "lend_fork", &philosopher::lend_fork};
const bulkhead::method dine_naively{philosophers, "dine_naively", &philosopher::dine_naively};
const bulkhead::method dine{philosophers, "dine", &philosopher::dine};

int main(int argc, char** argv) {
  bulkhead::init(argc, argv);
  bulkhead::runtime rt;
  std::array<bulkhead::actor_ref<philosopher>, seats> table;
  for (auto& one : table) one = rt.spawn(philosophers, {.memory = 16_MiB}).value();

  if (argc > 1 && std::string_view{argv[1]} == "naive") {
    std::array<bulkhead::future<void>, seats> dinners;
    for (int seat = 0; seat < seats; ++seat) {
      dinners[seat] = table[seat].ask(dine_naively, table[(seat + 1) % seats]);
    }
    for (const auto& dinner : dinners) {
      const auto ended = dinner.get();
      std::cout << (ended ? "ate" : ended.error().message) << '\n';
    }
    return 0;
  }
  const auto service = rt.spawn(waiters, {.memory = 16_MiB}).value();
  std::array<bulkhead::future<int>, seats> dinners;
  for (int seat = 0; seat < seats; ++seat) dinners[seat] = table[seat].ask(dine, {service, seat});
  for (const auto& dinner : dinners) std::cout << "ate " << dinner.get() << " times\n";
}
