#pragma once

#include <algorithm>
#include <cstdint>
#include <deque>
#include <optional>
#include <vector>

#include <bulkhead/failure.hpp>

namespace bulkhead::internal {

enum class mailbox_state : std::uint8_t {
  holding,   ///< There is no receiver now. Messages wait for the next one.
  open,      ///< A receiver takes the messages.
  refusing,  ///< No receiver is expected. Messages are answered with a failure.
  closed,    ///< Refusing for ever.
};

/// The messages that wait for a receiver, and what is to become of them. `Message` is a smart
/// pointer. Not thread-safe.
template <class Message>
class message_queue {
 public:
  mailbox_state state() const { return state_; }
  /// Set while the state is `refusing` or `closed`.
  const std::optional<failure>& refusal() const { return refusal_; }

  /// False, and nothing changes, if the queue is closed.
  bool enter(mailbox_state next, std::optional<failure> refusal = std::nullopt) {
    if (state_ == mailbox_state::closed) return false;
    state_ = next;
    refusal_ = std::move(refusal);
    return true;
  }

  /// Removes withdrawn messages, which pile up while nobody receives. It looks only when the queue
  /// has doubled, so the cost per message is constant. Destroy the result after the unlock.
  std::vector<Message> sweep(auto is_wanted) {
    if (waiting.size() < sweep_at_) return {};
    std::vector<Message> removed;
    for (auto& one : waiting) {
      if (!is_wanted(one)) removed.push_back(std::move(one));
    }
    std::erase(waiting, nullptr);
    sweep_at_ = std::max(shortest_swept, 2 * waiting.size());
    return removed;
  }

  std::deque<Message> waiting;

 private:
  static constexpr std::size_t shortest_swept = 64;

  mailbox_state state_ = mailbox_state::holding;
  std::optional<failure> refusal_;
  std::size_t sweep_at_ = shortest_swept;
};

}  // namespace bulkhead::internal
