#include <map>
#include <random>

#include "actors/worker/control.hpp"
#include "tests/support/fixture.hpp"

namespace test {
namespace {

using internal::never;
using internal::time_point;
using std::chrono::milliseconds;

constexpr milliseconds timeout{100};
constexpr milliseconds grace{300};
/// A worker that is held back is probed at most this often, so its stop may come this late.
constexpr milliseconds probe_pause{10};

/// The real control, with a simulated clock and no process.
class simulated_control final : public internal::worker_control {
 public:
  simulated_control(internal::reactor& unused, const internal::stall_clock& stalls)
      : worker_control{unused, stalls, turns} {}

  using worker_control::record_ending;
  std::uint64_t backpressure_waits() override { return 0; }
  std::optional<std::size_t> resident_bytes(bool /*may_wait*/) override { return std::nullopt; }

  void fire_due_timers() {
    while (!timers->empty() && timers->begin()->first.first <= now) {
      timers->extract(timers->begin()).mapped()();
    }
  }

  using timer_list = std::map<std::pair<time_point, int>, std::function<void()>>;
  std::shared_ptr<timer_list> timers = std::make_shared<timer_list>();
  time_point now{std::chrono::hours{1}};
  internal::turn_counter turns{};
  /// Each has its reason, and whether it was gentle.
  std::vector<std::pair<std::string, bool>> stops_sent;
  int retires_sent = 0;
  bool has_outstayed_grace = false;

 private:
  void send_stop(const failure& first_reason, bool gently) override {
    stops_sent.emplace_back(first_reason.message, gently);
  }
  void send_retire(internal::duration patience) override {
    ++retires_sent;
    expect_end_within(patience, [this] { has_outstayed_grace = true; });
  }
  void wake_thread() override {}
  time_point read_clock() override { return now; }
  internal::reactor::timer set_timer(time_point when, std::function<void()> callback) override {
    const std::pair key{when, ++timers_set_};
    timers->emplace(key, std::move(callback));
    return {this, [all = timers, key](void*) { all->erase(key); }};
  }

  int timers_set_ = 0;
};

/// Plays the worker, its session and the clock in a random order, and knows what must follow.
class control_model {
 public:
  control_model(internal::reactor& unused, std::uint32_t seed)
      : random_{seed}, real_{std::make_shared<simulated_control>(unused, stalls_)} {}

  void step() {
    const auto choice = below(100);
    if (choice < 30) {
      for (auto left = below(60); left > 0; --left) tick();
    } else if (choice < 60) {
      work();
    } else if (choice < 80) {
      times_each_request_ ? update_requests() : begin_or_end_call();
    } else if (choice < 88) {
      hold_back_or_release();
    } else if (choice < 91) {
      is_loading_ = !is_loading_ && below(2) == 0;
      real_->set_loading(is_loading_);
      charged_ = {};
    } else if (choice < 95) {
      real_->check_time();
    } else if (choice < 97) {
      stop(below(2) == 0);
    } else if (choice < 99) {
      retire();
    } else if (!has_ended_) {
      has_ended_ = true;
      real_->record_ending({});
    }
    check();
  }

  bool has_timed_out() const { return reason_ == internal::timed_out(timeout).message; }

 private:
  std::uint64_t below(std::uint64_t bound) { return random_() % bound; }
  std::uint64_t finished() const { return real_->turns.read().finished; }
  bool is_timed() const {
    return !is_loading_ && (times_each_request_ ? finished() < requested_ : is_in_call_);
  }

  void tick() {
    real_->now += milliseconds{1};
    if (is_timed() && !is_waiting_) ++charged_;
    if (!has_ended_ && real_->now >= retired_until_) has_outstayed_grace_ = true;
    real_->fire_due_timers();
    check();
  }

  void work() {
    if (has_ended_) return;
    if (real_->turns.read().begun > finished()) {
      real_->turns.finish();
      if (times_each_request_) charged_ = {};
    } else if (!times_each_request_ || finished() < requested_) {
      REQUIRE(real_->turns.begin() == !reason_);
    }
  }

  /// As a run with warm workers does. It may not have read all the replies.
  void update_requests() {
    if (below(2) == 0) answered_ = finished();
    if (finished() == requested_) charged_ = {};
    requested_ += below(3);
    deadline_ = deadline_of_run_;
    real_->set_limit({deadline_, timeout, answered_ + 1, requested_});
  }

  /// As a lease does.
  void begin_or_end_call() {
    is_in_call_ = !is_in_call_;
    deadline_ = is_in_call_ && below(3) == 0 ? real_->now + milliseconds{1 + below(150)} : never;
    charged_ = {};
    real_->set_limit(is_in_call_ ? internal::time_limit{deadline_, timeout}
                                 : internal::time_limit{});
  }

  void hold_back_or_release() {
    is_held_back_ = !is_held_back_;
    is_waiting_ = is_held_back_ && below(2) == 0;
    if (!is_held_back_) return real_->release();
    real_->hold_back([answer = is_waiting_] { return answer; });
  }

  void stop(bool gently) {
    const auto text = "stop " + std::to_string(random_());
    const bool has_effect = !reason_ || !gently;
    if (!reason_) note_first_stop(text);
    if (has_effect && !has_ended_) stops_.emplace_back(*reason_, gently);
    real_->take_wake();
    real_->stop(internal::cancelled(text), gently);
    REQUIRE(real_->take_wake() == has_effect);
  }

  void retire() {
    if (!std::exchange(is_retired_, true) && !has_ended_) retired_until_ = real_->now + grace;
    real_->retire(grace);
  }

  void note_first_stop(const std::string& reason) {
    reason_ = reason;
    if (!has_ended_) finished_at_stop_ = finished();
  }

  /// A stop that the model has not asked for must be due to a limit that is used up.
  void accept_stop_for_time(const failure& reason) {
    REQUIRE(!has_ended_);
    REQUIRE(real_->take_wake());
    note_first_stop(reason.message);
    stops_.emplace_back(reason.message, true);
    if (real_->now >= deadline_) {
      REQUIRE(reason.message == internal::deadline_passed().message);
    } else {
      REQUIRE(has_timed_out());
      REQUIRE(is_timed());
      REQUIRE(charged_ >= timeout);
    }
  }

  void check() {
    const auto reason = real_->stop_reason();
    if (reason && !reason_) accept_stop_for_time(*reason);
    if (!reason_ && !has_ended_) {
      REQUIRE(real_->now < deadline_);
      // The control may learn a whole timeout late that the request before has finished.
      REQUIRE(charged_ < (times_each_request_ ? 2 : 1) * (timeout + probe_pause));
    }
    REQUIRE((reason ? std::optional{reason->message} : std::nullopt) == reason_);
    REQUIRE(real_->is_stopped() == reason_.has_value());
    REQUIRE(real_->stops_sent == stops_);
    // The counter of an ended worker may be another's, so a late stop must leave it alone.
    REQUIRE(real_->turns.read().stopped == finished_at_stop_.has_value());
    REQUIRE(!real_->stopped_before(finished_at_stop_.value_or(finished() + 1)));
    if (finished_at_stop_) REQUIRE(real_->stopped_before(*finished_at_stop_ + 1));
    REQUIRE(real_->is_retired() == is_retired_);
    REQUIRE(real_->retires_sent == (retired_until_ == never ? 0 : 1));
    REQUIRE(real_->has_outstayed_grace == has_outstayed_grace_);
    REQUIRE((real_->ending() != nullptr) == has_ended_);
    REQUIRE(real_->timers->size() <= (has_ended_ ? 0 : 2));
  }

  std::mt19937 random_;
  internal::stall_clock stalls_;
  std::shared_ptr<simulated_control> real_;
  const bool times_each_request_ = below(2) == 0;
  const time_point deadline_of_run_ = below(3) == 0 ? real_->now + milliseconds{700} : never;

  std::uint64_t requested_ = 0;
  std::uint64_t answered_ = 0;
  bool is_in_call_ = false;
  bool is_loading_ = false;
  bool is_held_back_ = false;
  bool is_waiting_ = false;
  /// What the present call or request has used of its timeout.
  milliseconds charged_{};
  time_point deadline_ = never;

  std::optional<std::string> reason_;
  std::optional<std::uint64_t> finished_at_stop_;
  std::vector<std::pair<std::string, bool>> stops_;
  bool is_retired_ = false;
  time_point retired_until_ = never;
  bool has_outstayed_grace_ = false;
  bool has_ended_ = false;
};

}  // namespace

TEST_SUITE_BEGIN("unit");

TEST_CASE("the control of a worker follows its model through random schedules") {
  internal::reactor unused;
  int timeouts = 0;
  for (std::uint32_t round = 0; round < 500; ++round) {
    CAPTURE(seed() + round);
    control_model model{unused, seed() + round};
    for (int step = 0; step < 60; ++step) model.step();
    if (model.has_timed_out()) ++timeouts;
  }
  CHECK(timeouts > 20);
}

TEST_CASE("of stops that race, one wins, and the worker begins nothing after it") {
  internal::reactor unused;
  const internal::stall_clock stalls;
  for (int round = 0; round < 200; ++round) {
    const auto control = std::make_shared<simulated_control>(unused, stalls);
    control->set_limit({.deadline = control->now});
    std::thread timer{[&] { control->check_time(); }};
    std::thread caller{[&] { control->stop(internal::cancelled()); }};
    while (control->turns.begin()) control->turns.finish();
    // A worker that can see the stop may act on it, so the session must see it too.
    CHECK(control->stopped_before(control->turns.read().finished + 1));
    timer.join();
    caller.join();
    REQUIRE(control->stops_sent.size() == 1);
    CHECK(control->stops_sent.front().first == control->stop_reason()->message);
  }
}

TEST_CASE("the directory never reuses an id, and waits at shutdown for those who ask") {
  internal::worker_directory workers;
  const auto gone = workers.add({});
  workers.remove(gone);
  const auto parent = workers.add({});
  const auto child = workers.add({parent, nullptr, nullptr});
  CHECK(parent != gone);
  CHECK(!workers.find(gone));
  CHECK(workers.find(child)->parent == parent);

  std::thread leaving;
  workers.on_shutdown(child, [&] {
    leaving = std::thread{[&] { workers.remove(child); }};
    return std::chrono::hours{1};
  });
  workers.on_shutdown(parent, [] { return milliseconds{1}; });
  workers.shut_down();
  CHECK(!workers.find(child));
  CHECK(workers.find(parent));
  leaving.join();
}

TEST_SUITE_END();

}  // namespace test
