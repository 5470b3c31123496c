// Accounts as actors. Each is a capped process of its own, and they pay each other directly.

#include <bulkhead/bulkhead.hpp>

using namespace bulkhead::literals;
using namespace std::chrono_literals;

struct account {
  explicit account(long opening) : balance{opening} {}

  void deposit(long amount) { balance += amount; }
  long total() const { return balance; }

  // The account serves other messages while it awaits, so two accounts can pay each other at once.
  bulkhead::async<bulkhead::result<void>> pay(bulkhead::actor_ref<account> to, long amount) {
    if (amount > balance) co_return bulkhead::task_error("not enough money");
    balance -= amount;
    const auto paid = co_await to.ask(&account::deposit, amount);
    if (!paid && paid.error().began == false) balance += amount;  // The deposit never ran.
    co_return paid;
  }

  long balance;
};

const bulkhead::behaviour<account(long)> accounts{"account"};
const bulkhead::method deposit{accounts, "deposit", &account::deposit};
const bulkhead::method total{accounts, "total", &account::total};
const bulkhead::method pay{accounts, "pay", &account::pay};

int main(int argc, char** argv) {
  bulkhead::init(argc, argv);
  bulkhead::runtime rt;
  const auto alice = rt.spawn(accounts, 1000, {.memory = 16_MiB}).value();
  const auto bob = rt.spawn(accounts, 1000, {.memory = 16_MiB}).value();

  std::vector<bulkhead::future<void>> payments;
  for (int round = 0; round < 100; ++round) {
    payments.push_back(alice.ask(pay, {bob, 3}));
    payments.push_back(bob.ask(pay, {alice, 1}));
  }
  for (const auto& payment : payments) payment.get().value();
  std::cout << "alice has " << alice.call(total) << ", bob has " << bob.call(total) << '\n';
  std::cout << "an overdraft: " << alice.call(pay, {bob, 5000}, {.timeout = 10s}) << '\n';

  bob.kill();
  bob.ended().wait();
  const auto refused = alice.call(pay, {bob, 50});
  std::cout << "a payment to a closed account: " << refused.error().message << '\n';
  std::cout << "alice still has " << alice.call(total) << '\n';
}
