// Random schedules of a mailbox's callers, readers and supervisor, compared with a model.

#include "actors/mailbox/mailbox.hpp"

#include <algorithm>
#include <list>
#include <random>

#include "tests/support/fixture.hpp"

namespace test {
namespace {

using internal::mailbox;
using internal::mailbox_state;
using internal::party_id;
using internal::pending_call;

/// Two unread replies of this size put a caller behind.
constexpr std::size_t large_reply = mailbox::most_unread_bytes / 2 + 1;

/// A real call, and what the model knows about it.
struct modelled_call {
  std::size_t number;
  std::shared_ptr<pending_call> real = std::make_shared<pending_call>();
  /// What its caller must read next. Empty before the answer, and after it is read.
  std::string expected{};
  bool is_notified = false;
  std::size_t replies_read = 0;
  /// Expires when the call's argument is freed.
  std::weak_ptr<void> argument{};
};

std::string describe(const result<std::string>& reply) {
  if (reply) return reply->size() == large_reply ? "large" : *reply;
  const auto& error = reply.error();
  const auto cause = error.cause();
  return (cause ? cause->message : error.message) + (error.began == false ? ", not begun" : "");
}

class schedule {
 public:
  schedule(std::uint32_t seed, strings& spare_replies)
      : spare_replies_{spare_replies}, random_{seed} {
    start_successor();
  }

  void run(int steps) {
    for (; steps > 0; --steps) {
      take_a_step();
      // No wake-up is lost.
      if (reader_sleeps_ && next_to_begin() != nullptr)
        FAIL("the reader sleeps while a call waits");
      if (!waiting_.empty() && real_->is_empty()) FAIL("the mailbox has lost its calls");
    }
    refuse(mailbox_state::closed);
    if (running_ != nullptr) answer();
    for (auto& call : calls_) {
      read(call);
      REQUIRE(call.replies_read == 1);
    }
  }

 private:
  std::size_t below(std::size_t bound) { return random_() % bound; }

  void take_a_step() {
    const auto draw = below(1000);
    if (draw < 250) return put();
    if (draw < 700) return running_ != nullptr ? answer() : begin();
    if (draw < 770) return withdraw(recent_call());
    if (draw < 850) return read(recent_call());
    if (draw < 870) return catch_up(below(4));
    if (draw < 890) return kill_worker();
    if (draw < 900) return hold_back_from(reader_ - below(2));
    if (draw < 910) return begin_as_dead_reader();
    if (draw < 915) return flood();
    if (draw < 920) return refuse(mailbox_state::refusing);
    if (draw < 921) return refuse(mailbox_state::closed);
    if (state_ != mailbox_state::open && running_ == nullptr) start_successor();
  }

  modelled_call& recent_call() {
    if (calls_.empty()) put();
    return calls_[calls_.size() - 1 - below(std::min<std::size_t>(calls_.size(), 12))];
  }

  // The callers.

  void put() {
    auto& call = calls_.emplace_back(modelled_call{calls_.size()});
    const auto argument = std::make_shared<int>();
    call.argument = argument;
    call.real->caller = below(4);
    call.real->may_block_caller = below(12) == 0;
    call.real->set_argument([argument](const auto&) { return result<detail::payload>{}; });
    call.real->on_delivery = [&call](pending_call&) { call.is_notified = true; };
    real_->put(call.real);
    real_->wake_reader();
    enqueue(call, waiting_.end());
  }

  /// Enough calls to make the mailbox sweep out the withdrawn ones.
  void flood() {
    for (int count = 0; count < 80; ++count) {
      put();
      if (below(8) != 0) withdraw(recent_call());
    }
  }

  void withdraw(modelled_call& call) {
    if (call.real->may_block_caller) return;
    call.real->withdraw({failure_kind::cancelled, "withdrawn"});
    if (std::erase(waiting_, &call) > 0) call.expected = "withdrawn, not begun";
  }

  void read(modelled_call& call) {
    auto taken = call.real->take();
    const auto expected = std::exchange(call.expected, {});
    REQUIRE_MESSAGE((taken.reply ? describe(*taken.reply) : "") == expected, "call ", call.number);
    if (!taken.reply) return;
    ++call.replies_read;
    REQUIRE(call.argument.expired());
    REQUIRE((call.is_notified || expected.starts_with("withdrawn")));
    if (expected != "large") return;
    --unread_large_[call.real->caller];
    spare_replies_.push_back(std::move(**taken.reply));
  }

  void catch_up(party_id caller) {
    for (auto& call : calls_) {
      if (call.real->caller == caller && !call.expected.empty()) read(call);
    }
  }

  // The reader.

  void begin() {
    auto* expected = next_to_begin();
    const auto begun = real_->begin_next(reader_, {});
    REQUIRE(begun.get() == (expected != nullptr ? expected->real.get() : nullptr));
    reader_sleeps_ = !begun;
    running_ = expected;
    std::erase(waiting_, expected);
  }

  void begin_as_dead_reader() { REQUIRE_FALSE(real_->begin_next(reader_ - 1, {})); }

  void answer() {
    auto& call = *std::exchange(running_, nullptr);
    const auto caller = call.real->caller;
    const bool is_large = below(4) == 0 && unread_large_[caller] < 3;
    call.expected = is_large ? "large" : std::to_string(call.number);
    call.is_notified = false;
    if (is_large) ++unread_large_[caller];
    real_->answer(*call.real, is_large ? make_large_reply() : call.expected);
    call.real->finish(failure{failure_kind::runtime_error, "a second answer"});
  }

  /// Reused, since filling fresh memory would take most of the test's time.
  std::string make_large_reply() {
    if (spare_replies_.empty()) return std::string(large_reply, 'x');
    auto reply = std::move(spare_replies_.back());
    spare_replies_.pop_back();
    return reply;
  }

  /// The call in progress either caused the death, or never reached the worker. The supervisor may
  /// hear of the death before or after the reader has dealt with that call.
  void kill_worker() {
    if (below(2) == 0) hold_back_from(reader_);
    if (auto* call = std::exchange(running_, nullptr); call != nullptr && below(2) == 0) {
      real_->answer(*call->real, failure{failure_kind::runtime_error, "crashed"});
      call->expected = "crashed";
    } else if (call != nullptr) {
      real_->put_back(call->real);
      enqueue(*call, waiting_.begin());
    }
    real_->hold();
    enter(mailbox_state::holding);
  }

  // The supervisor.

  void start_successor() {
    real_->set_waker([this, reader = ++reader_] { reader_sleeps_ &= reader != reader_; });
    reader_sleeps_ = true;
    real_->open_to(reader_);
    real_->wake_reader();
    enter(mailbox_state::open);
  }

  void hold_back_from(party_id reader) {
    real_->hold_back_from(reader);
    if (state_ == mailbox_state::open && reader == reader_) enter(mailbox_state::holding);
  }

  void refuse(mailbox_state next) {
    const failure why{failure_kind::cancelled, "refusal " + std::to_string(below(1000))};
    next == mailbox_state::closed ? real_->close(why) : real_->refuse(why);
    if (state_ != mailbox_state::closed) refusal_ = why.message + ", not begun";
    enter(next);
    for (auto* call : std::exchange(waiting_, {})) call->expected = refusal_;
  }

  // The model's rules.

  void enter(mailbox_state next) {
    if (state_ != mailbox_state::closed) state_ = next;
  }

  void enqueue(modelled_call& call, std::list<modelled_call*>::iterator before) {
    if (state_ == mailbox_state::refusing || state_ == mailbox_state::closed) {
      call.expected = refusal_;
    } else {
      waiting_.insert(before, &call);
    }
  }

  modelled_call* next_to_begin() {
    if (state_ != mailbox_state::open) return nullptr;
    for (auto* call : waiting_) {
      const auto caller = call->real->caller;
      if (caller == 0 || unread_large_[caller] < 2) return call;
      if (call->real->may_block_caller) return waiting_.front();
    }
    return nullptr;
  }

  strings& spare_replies_;
  std::mt19937 random_;
  mailbox_state state_ = mailbox_state::holding;
  std::string refusal_;
  party_id reader_ = 1;
  bool reader_sleeps_ = false;
  std::map<party_id, int> unread_large_;
  std::list<modelled_call*> waiting_;
  modelled_call* running_ = nullptr;
  std::deque<modelled_call> calls_;
  std::shared_ptr<mailbox> real_ = std::make_shared<mailbox>();
};

}  // namespace

TEST_SUITE_BEGIN("unit");

TEST_CASE("a mailbox keeps order and answers each call once, whatever the schedule") {
  strings spare_replies;
  for (std::uint32_t round = 0; round < 200; ++round) {
    CAPTURE(round);
    schedule{seed() + round, spare_replies}.run(600);
  }
}

TEST_CASE("a call is cancelled if whoever owes its answer drops it") {
  const auto call = std::make_shared<pending_call>();
  call->on_delivery = [](pending_call&) {};
  auto owed = internal::answer_on_drop(call);
  CHECK_FALSE(call->is_finished());
  owed.reset();
  const auto taken = call->take();
  CHECK(taken.dropped);
  CHECK(status(taken.reply.value()) == "cancelled");
}

TEST_SUITE_END();

}  // namespace test
