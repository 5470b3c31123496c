// The code in docs/actors.md. It prints what that page describes.

#include <bulkhead/bulkhead.hpp>

using namespace std::chrono_literals;
using namespace bulkhead::literals;

struct account {
  explicit account(long opening) : balance{opening} {}
  void deposit(long amount) { balance += amount; }
  long total() const { return balance; }
  bulkhead::result<void> pay(bulkhead::actor_ref<account> to, long amount) {
    auto paid = to.call(&account::deposit, amount);
    if (paid) balance -= amount;
    return paid;
  }
  long balance;
};

const bulkhead::behaviour<account(long)> accounts{"account"};
const bulkhead::method deposit{accounts, "deposit", &account::deposit};
const bulkhead::method total{accounts, "total", &account::total};
const bulkhead::method pay{accounts, "pay", &account::pay};

struct gate {
  void wait(bulkhead::reply<void> passage) { waiting.push_back(std::move(passage)); }
  void open() {
    for (auto& passage : std::exchange(waiting, {})) passage.answer();
  }
  std::vector<bulkhead::reply<void>> waiting;
};

const bulkhead::behaviour<gate()> gates{"gate"};
const bulkhead::method wait_at_gate{gates, "wait", &gate::wait};
const bulkhead::method open_gate{gates, "open", &gate::open};

struct auditor {
  bulkhead::async<long> sum(std::vector<bulkhead::actor_ref<account>> all) {
    long found = 0;
    for (const auto& one : all) found += (co_await one.ask(total)).value_or(0);
    co_return found;
  }
};

const bulkhead::behaviour<auditor()> auditors{"auditor"};
const bulkhead::method sum{auditors, "sum", &auditor::sum};

struct branch {
  explicit branch(bulkhead::context& ctx) { open_till(ctx); }
  void open_till(bulkhead::context& ctx) {
    till = ctx.spawn(accounts, 0).value();
    ctx.monitor(till, &branch::on_down);
  }
  void on_down(const bulkhead::down& news, bulkhead::context& ctx) {
    if (news.verdict) open_till(ctx);
  }
  bulkhead::actor_ref<account> current_till() const { return till; }
  bulkhead::actor_ref<account> till;
};

const bulkhead::behaviour<branch()> branches{"branch"};
const bulkhead::method on_down{branches, "on_down", &branch::on_down};
const bulkhead::method current_till{branches, "current_till", &branch::current_till};

void first_actors(bulkhead::runtime& rt) {
  const auto alice = rt.spawn(accounts, 100, {.memory = 16_MiB}).value();
  const auto bob = rt.spawn(accounts, 0, {.memory = 16_MiB}).value();
  alice.call(pay, {bob, 30}, {.timeout = 30s}).value();
  std::cout << "bob has " << bob.call(total) << '\n';

  const auto audit = rt.spawn(auditors).value();
  std::cout << "both have " << audit.call(sum, {alice, bob}) << '\n';

  const bulkhead::timer interest = alice.send_every(1h, deposit, 1);
  interest.cancel();
}

void open_a_gate_later(bulkhead::runtime& rt) {
  const auto entrance = rt.spawn(gates).value();
  const auto passed = entrance.ask(wait_at_gate);
  entrance.send_after(10ms, open_gate);
  std::cout << "the gate: " << passed.get() << '\n';
}

void lose_a_till(bulkhead::runtime& rt) {
  const auto office = rt.spawn(branches).value();
  const auto first = office.call(current_till).value();
  first.kill();
  auto next = first;
  while (next == first) next = office.call(current_till).value();
  std::cout << "the new till has " << next.call(total) << '\n';
}

bool test_that_a_payment_arrives(bulkhead::runtime& rt) {
  const auto payee = std::make_shared<account>(0);
  const auto stand_in = rt.expose(accounts, payee).value();
  const auto payer = rt.spawn(accounts, 100, {.memory = 16_MiB}).value();
  const bool arrives = payer.call(pay, {stand_in, 30}) && payee->balance == 30;

  stand_in.stop();
  stand_in.ended().wait();
  const bool is_refused = !payer.call(pay, {stand_in, 30}) && payer.call(total) == 70;
  return arrives && is_refused;
}

int main(int argc, char** argv) {
  bulkhead::init(argc, argv);
  bulkhead::runtime rt;
  first_actors(rt);
  open_a_gate_later(rt);
  lose_a_till(rt);
  return test_that_a_payment_arrives(rt) ? 0 : 1;
}
