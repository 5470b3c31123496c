// Drives the slot pool directly, with random schedules. Set BULKHEAD_TEST_SEED for other ones.

#include "libcore/slots/slot_pool.hpp"

#include <algorithm>
#include <list>
#include <random>
#include <thread>

#include "tests/support/fixture.hpp"

namespace test {
namespace {

using internal::slot;
using internal::slot_pool;
using internal::slot_request;

/// Takes random steps on a pool. It keeps its own record of who holds and who waits, and holds the
/// pool's answers and callbacks against that.
class slot_schedule {
 public:
  explicit slot_schedule(std::uint32_t seed) : random_{seed} {}

  void step() {
    const auto choice = below(12);
    if (choice < 2) return take();
    if (choice < 5) return wait();
    if (choice == 5) return cancel();
    if (holders_.empty()) return;
    const auto chosen = any_of(holders_);
    if (choice < 8) return release(chosen);
    if (choice == 8) return resize(*chosen);
    if (choice < 11) return chosen->state == use::busy ? offer(*chosen) : end_offer(*chosen);
    chosen->state = use::leaving;
    pool_->note_leaving(chosen->held);
  }

  void check() const {
    const auto counts = pool_->count();
    REQUIRE(problem_ == "");
    REQUIRE(counts.held == holders_.size());
    REQUIRE(counts.memory_held == memory_held());
    REQUIRE(counts.waiting == waiters_.size());
    REQUIRE(counts.peak <= capacity_);
    REQUIRE(counts.peak_memory_held <= budget_.value_or(counts.peak_memory_held));
    // No lost wake-up: the first waiter would have been served if it fitted.
    if (!waiters_.empty()) REQUIRE_FALSE(free_number_for(waiters_.front().wanted));
    check_promises();
  }

  /// No starvation: once the holders let go, every waiter is served, and then nothing is left.
  void drain() {
    while (!holders_.empty()) {
      release(any_of(holders_));
      check();
    }
    REQUIRE(waiters_.empty());
    served_places_.clear();
    REQUIRE(pool_.use_count() == 1);
  }

 private:
  enum class use : std::uint8_t { busy, offered, leaving };

  struct holder {
    slot held;
    slot_request wanted;
    use state = use::busy;
    const void* offered_by = nullptr;
  };

  struct waiter {
    slot_request wanted;
    slot_pool::queue_place place{};
  };

  std::size_t below(std::size_t bound) { return random_() % bound; }

  template <class T>
  typename std::list<T>::iterator any_of(std::list<T>& all) {
    return std::next(all.begin(), static_cast<long>(below(all.size())));
  }

  /// Every cap fits an empty budget. Larger ones are refused before they reach the pool.
  slot_request any_request() {
    return {.memory = below(budget_.value_or(8) + 1),
            .party = &parties_.at(below(parties_.size())),
            .is_for_lease = below(3) == 0};
  }

  std::size_t memory_held() const {
    std::size_t sum = 0;
    for (const auto& one : holders_) sum += one.wanted.memory;
    return sum;
  }

  bool has_memory_for(std::size_t more) const {
    return !budget_ || memory_held() + more <= *budget_;
  }

  bool is_held(std::size_t number) const {
    return std::ranges::any_of(holders_, [&](auto& one) { return one.held->number == number; });
  }

  std::optional<std::size_t> free_number_for(const slot_request& wanted) const {
    for (auto number = wanted.lowest; number < capacity_; ++number) {
      if (!is_held(number) && has_memory_for(wanted.memory)) return number;
    }
    return std::nullopt;
  }

  bool must_queue(const slot_request& wanted) const {
    return budget_ && !waiters_.empty() && !wanted.may_overtake;
  }

  /// For callbacks, which may run inside a destructor and so must not throw.
  void expect(bool holds, const char* otherwise) {
    if (!holds && problem_.empty()) problem_ = otherwise;
  }

  void hold(slot held, const slot_request& wanted) {
    expect(held->number < capacity_ && !is_held(held->number), "that slot was not free");
    expect(held->memory == wanted.memory && has_memory_for(wanted.memory), "the cap is wrong");
    holders_.push_back({std::move(held), wanted});
  }

  /// Nested work overtakes the queue, and a run's extra workers leave the low slots alone.
  void take() {
    auto wanted = any_request();
    wanted.may_overtake = below(3) == 0;
    wanted.lowest = below(2) * below(capacity_ + 1);
    const auto expected = must_queue(wanted) ? std::nullopt : free_number_for(wanted);
    auto held = pool_->try_take(wanted);
    REQUIRE((held ? std::optional{held->number} : std::nullopt) == expected);
    if (held) hold(std::move(held), wanted);
  }

  void wait() {
    auto wanted = any_request();
    wanted.only_briefly = below(3) == 0;
    const auto mine = waiters_.insert(waiters_.end(), {wanted});
    const bool may_refuse = wanted.only_briefly && !is_in_sight(waiters_.size(), use::offered);
    const auto is_served = std::make_shared<bool>(false);
    auto place = pool_->wait(wanted, [this, mine, is_served](slot held) {
      expect(mine == waiters_.begin(), "a waiter was served out of turn");
      *is_served = true;
      pool_->count();  // Would hang if callbacks ran under the pool's lock.
      hold(std::move(held), mine->wanted);
      served_places_.push_back(std::move(mine->place));
      waiters_.erase(mine);
    });
    REQUIRE((place == nullptr) == may_refuse);
    if (*is_served) return;
    mine->place = std::move(place);
    if (!mine->place) waiters_.erase(mine);
  }

  void cancel() {
    served_places_.clear();  // Dropping these must have no effect.
    if (waiters_.empty()) return;
    const auto chosen = any_of(waiters_);
    const auto dropped_last = std::move(chosen->place);
    waiters_.erase(chosen);
  }

  void release(std::list<holder>::iterator chosen) {
    const auto dropped_last = std::move(chosen->held);
    holders_.erase(chosen);
  }

  /// As a cap that grows for a rerun does, or one that is given up while a run has no items.
  void resize(holder& one) {
    if (one.state != use::busy) return;
    auto wanted = any_request();
    wanted.may_overtake = below(3) == 0;
    const auto before = one.wanted.memory;
    const bool expected =
        wanted.memory <= before || (!must_queue(wanted) && has_memory_for(wanted.memory - before));
    if (expected) one.wanted.memory = wanted.memory;  // First, since waiters may get what is freed.
    REQUIRE(pool_->try_resize(one.held, wanted) == expected);
    REQUIRE(one.held->memory == one.wanted.memory);
  }

  void offer(holder& one) {
    one.state = use::offered;
    one.offered_by = &parties_.at(below(parties_.size()));
    pool_->offer(one.held, one.offered_by, [this, &one] {
      const auto is_other = [&](const waiter& it) { return it.wanted.party != one.offered_by; };
      expect(one.state == use::offered, "a holder that is not idle was asked to give way");
      expect(std::ranges::any_of(waiters_, is_other), "a holder gave way for no other party");
      one.state = use::leaving;
    });
  }

  void end_offer(holder& one) {
    if (below(2) == 0) {
      one.state = use::busy;
      return pool_->keep(one.held);
    }
    REQUIRE(pool_->reclaim(one.held) == (one.state == use::offered));
    if (one.state == use::offered) one.state = use::busy;
  }

  /// Whether the first `count` waiters would fit if the holders in `least` or a later state let go.
  bool is_in_sight(std::size_t count, use least) const {
    auto slots = count;
    std::size_t memory = 0;
    for (auto one = waiters_.begin(); count-- > 0; ++one) memory += one->wanted.memory;
    for (const auto& one : holders_) {
      if (one.state >= least) continue;
      ++slots;
      memory += one.wanted.memory;
    }
    return slots <= capacity_ && memory <= budget_.value_or(memory);
  }

  /// A waiter has no promise only if no other party's idle holder is left to ask.
  void check_promises() const {
    std::size_t count = 0;
    for (const auto& one : waiters_) {
      const bool is_promised = is_in_sight(++count, use::leaving);
      const auto could_give_way = [&](const holder& other) {
        return other.state == use::offered && other.offered_by != one.wanted.party;
      };
      REQUIRE(pool_->is_promised(one.place) == is_promised);
      if (!is_promised) REQUIRE(std::ranges::none_of(holders_, could_give_way));
    }
  }

  std::mt19937 random_;
  const std::size_t capacity_ = 1 + below(6);
  const std::optional<std::size_t> budget_ =
      below(3) == 0 ? std::nullopt : std::optional{4 + below(12)};
  const std::shared_ptr<slot_pool> pool_ = std::make_shared<slot_pool>(capacity_, budget_);
  const std::array<char, 3> parties_{};
  std::string problem_;
  std::vector<slot_pool::queue_place> served_places_;
  std::list<holder> holders_;
  std::list<waiter> waiters_;
};

}  // namespace

TEST_SUITE_BEGIN("unit");

TEST_CASE("the slot pool follows its model through random schedules") {
  for (std::uint32_t round = 0; round < 200; ++round) {
    INFO("BULKHEAD_TEST_SEED=", seed() + round);
    // Kept after a failure, since its destructor would run callbacks on a record that is wrong.
    auto* const schedule = new slot_schedule{seed() + round};
    for (int step = 0; step < 200; ++step) {
      CAPTURE(step);
      schedule->step();
      schedule->check();
    }
    schedule->drain();
    delete schedule;
  }
}

TEST_CASE("threads that wait for slots and give up at random lose no slot and no wake-up") {
  constexpr std::size_t capacity = 2;
  constexpr std::size_t budget = 8;
  INFO("BULKHEAD_TEST_SEED=", seed());
  const auto pool = std::make_shared<slot_pool>(capacity, budget);
  std::atomic<int> never_served = 0;
  const auto take_turns = [&](std::uint32_t own_seed) {
    std::mt19937 random{own_seed};
    for (int turn = 0; turn < 300 && never_served == 0; ++turn) {
      const auto answer = std::make_shared<std::promise<slot>>();
      const auto granted = answer->get_future();
      const auto place = pool->wait({.memory = random() % (budget + 1)},
                                    [answer](slot held) { answer->set_value(std::move(held)); });
      if (random() % 4 == 0) continue;
      if (granted.wait_for(std::chrono::seconds{30}) != std::future_status::ready) ++never_served;
    }
  };
  {
    std::vector<std::jthread> threads;
    for (std::uint32_t number = 0; number < 4; ++number) {
      threads.emplace_back(take_turns, seed() + number);
    }
  }
  const auto counts = pool->count();
  CHECK(never_served == 0);
  CHECK(counts.peak <= capacity);
  CHECK(counts.peak_memory_held <= budget);
  CHECK(counts.held + counts.waiting + counts.memory_held == 0);
}

TEST_SUITE_END();

}  // namespace test
