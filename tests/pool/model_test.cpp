#include <random>

#include "tests/pool/pool_fixture.hpp"

namespace test {
namespace {

/// Takes random steps on a real pool, and predicts each answer from a model of it.
class pool_model {
 public:
  pool_model(runtime& rt, std::uint32_t seed)
      : random_{seed}, real_{rt, {.max_workers = places, .max_restarts = 1000}} {}

  void step() {
    if (held_.empty() || random_() % 4 == 0) return acquire();
    const auto chosen = held_.begin() + static_cast<long>(random_() % held_.size());
    switch (random_() % 10) {
      case 0:
        return lose(*chosen, "abort", "runtime_error");
      case 1:
        return lose(*chosen, "progress 1; hang", "cancelled");
      case 2:
        chosen->real.cycle();
        chosen->total.reset();
        return;
      case 3:
      case 4:
        if (chosen->total) idle_.emplace(chosen->pid, *chosen->total);
        held_.erase(chosen);
        return;
      case 5:
        return stream(*chosen);
      default:
        return add(*chosen);
    }
  }

  void check_totals() const {
    const auto totals = real_.snapshot();
    CHECK(totals.leased == live_leases());
    CHECK(totals.workers == live_leases() + idle_.size());
    auto outcomes = totals.calls.ok + totals.streams.ok;
    for (const auto* counts : {&totals.calls, &totals.streams}) {
      for (const auto& [kind, count] : counts->failed) outcomes += count;
    }
    CHECK(outcomes == calls_);
  }

 private:
  static constexpr std::size_t places = 3;

  struct holding {
    lease<puppet> real;
    pid_t pid;
    /// Empty once its worker is gone.
    std::optional<int> total;
  };

  std::size_t live_leases() const {
    return static_cast<std::size_t>(
        std::ranges::count_if(held_, [](const holding& one) { return one.total.has_value(); }));
  }

  void acquire() {
    const bool is_full = live_leases() == places;
    // A place can still be taken by a worker that is leaving.
    auto taken = real_.acquire(puppets, "", {.queue_wait = is_full ? 0min : 1min});
    REQUIRE(status(taken) == (is_full ? "pool_exhausted" : "ok"));
    if (!taken) return;
    ++calls_;
    const auto pid = pool_fixture::pid_of(*taken);
    const auto warm = idle_.extract(pid);
    CHECK((warm || idle_.empty()));
    held_.push_back({std::move(*taken), pid, warm ? warm.mapped() : 0});
  }

  void add(holding& one) {
    ++calls_;
    const int amount = static_cast<int>(random_() % 100);
    const auto sum = one.real.call(adding, amount);
    REQUIRE(status(sum) == (one.total ? "ok" : "lease_invalid"));
    if (sum) CHECK(*sum == (*one.total += amount));
  }

  void stream(holding& one) {
    const auto token = std::to_string(++calls_);
    const int rows = static_cast<int>(random_() % 3000);
    int next = 0;
    const auto summary = one.real.stream(counting, {rows, "say " + token}, {},
                                         [&](int row) { next += row == next; });
    CHECK((one.total ? summary.value() == token && next == rows : !summary && next == 0));
  }

  void lose(holding& one, const std::string& script, const std::string& kind) {
    ++calls_;
    std::stop_source stop;
    const auto ended = one.real.stream(
        counting, {100, script},
        {.stop = stop.get_token(), .on_progress = [&](const progress&) { stop.request_stop(); }},
        [](int) {});
    CHECK(status(ended) == (one.total ? kind : "lease_invalid"));
    one.total.reset();
  }

  std::mt19937 random_;
  pool real_;
  std::vector<holding> held_;
  std::map<pid_t, int> idle_;
  std::uint64_t calls_ = 0;
};

}  // namespace

TEST_SUITE_BEGIN("pool");

TEST_CASE_FIXTURE(fixture, "a pool follows its model through random steps") {
  for (std::uint32_t round = 0; round < 3; ++round) {
    CAPTURE(seed() + round);
    {
      pool_model model{rt, seed() + round};
      for (int step = 0; step < 400; ++step) {
        model.step();
        model.check_totals();
      }
    }
    check_at_rest();
    CHECK(rt.snapshot().peak_slots_held <= 3);
  }
}

TEST_SUITE_END();

}  // namespace test
