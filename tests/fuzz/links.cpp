// Both ends of a direct link in any order, and then the router's recovery. Each message is served,
// withdrawn or recovered exactly once, in order. If the memory was scribbled on, nobody leaves it.

#include <deque>

#include "libcore/wire/direct_link.hpp"
#include "tests/fuzz/fuzz.hpp"

using namespace bulkhead;
using namespace bulkhead::internal;

namespace {

struct posted_message {
  std::uint64_t index;
  std::string argument;
  bool is_withdrawn = false;
};

class link_trial {
 public:
  void take_step(FuzzedDataProvider& input) {
    const auto size = input.ConsumeIntegral<std::uint16_t>();
    const auto byte = input.ConsumeIntegral<char>();
    switch (input.ConsumeIntegralInRange(0, 5)) {
      case 0:
        return post(std::string(size / 2, byte));
      case 1:
        return serve();
      case 2:
        return withdraw(size);
      case 3:
        return answer(std::string(size / 2, byte));
      case 4:
        return hear_answer();
      default:
        is_corrupted = true;
        reinterpret_cast<char*>(&routers_.header())[size % 2 == 0 ? size / 2 % 512 : size] = byte;
    }
  }

  void recover() {
    routers_.seal();
    std::erase_if(waiting_, [](const auto& one) { return one.is_withdrawn; });
    const auto found = routers_.recover();
    require(is_corrupted || std::ranges::equal(found, waiting_, {}, &direct_message::argument,
                                               &posted_message::argument));
    require(is_corrupted || !sender_.post({}, {}, {}));
  }

  bool is_corrupted = false;

 private:
  void post(std::string argument) {
    const direct_record record{.argument_size = static_cast<std::uint32_t>(argument.size())};
    if (!sender_.can_take(argument.size()) || !sender_.has_room_for(record)) return;
    const auto index = sender_.post(record, {}, argument);
    require(is_corrupted || index);
    if (index) waiting_.push_back({*index, std::move(argument)});
  }

  void serve() {
    if (receiver_.peek() == 0) return require(is_corrupted || waiting_.empty());
    direct_message taken;
    const bool has_begun = receiver_.take(taken);
    if (is_corrupted) return;
    require(!waiting_.empty() && taken.argument == waiting_.front().argument &&
            has_begun != waiting_.front().is_withdrawn);
    waiting_.pop_front();
  }

  void withdraw(std::size_t choice) {
    if (waiting_.empty()) return;
    auto& one = waiting_[choice % waiting_.size()];
    const auto expected = std::exchange(one.is_withdrawn, true) ? claim::withdrawn : claim::none;
    require(sender_.withdraw(one.index) == expected || is_corrupted);
  }

  void answer(std::string body) {
    if (receiver_.answer(frame_kind::reply, 0, body)) answers_.push_back(std::move(body));
  }

  void hear_answer() {
    const auto* heard = sender_.receive();
    if (is_corrupted) return;
    if (heard == nullptr) return require(answers_.empty());
    require(!answers_.empty() && heard->body == answers_.front());
    answers_.pop_front();
  }

  static constexpr mailbox_room allowance{16, direct_memory::capacity};

  const unique_fd file_ = direct_memory::create_file();
  direct_sender sender_{1, allowance, file_.get(), {}};
  direct_receiver receiver_{1, allowance, file_.get(), {}};
  const direct_memory routers_{file_.get()};
  std::deque<posted_message> waiting_;
  std::deque<std::string> answers_;
};

}  // namespace

void fuzz(FuzzedDataProvider& input) {
  link_trial trial;
  try {
    for (int step = 0; step < 256 && input.remaining_bytes() > 0; ++step) trial.take_step(input);
  } catch (const protocol_error&) {
    require(trial.is_corrupted);
  }
  trial.recover();
}
