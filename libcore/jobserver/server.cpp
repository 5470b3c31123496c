#include "libcore/jobserver/server.hpp"

#include <algorithm>
#include <array>

namespace bulkhead::internal {
namespace {

/// Less than any pipe holds.
constexpr std::size_t most_on_offer = 512;

}  // namespace

jobserver::share::~share() {
  owner_.free_ += 1 + mine_->lent;
  owner_.accounts_.erase(mine_);
  owner_.repay_unused();
}

std::string jobserver::share::path() const {
  return "/proc/" + std::to_string(::getpid()) + "/fd/" + std::to_string(mine_->pipe.get());
}

std::unique_ptr<jobserver::share> jobserver::try_take_share() {
  if (free_ == 0) collect();
  if (free_ == 0) borrow(1);
  if (free_ == 0) return nullptr;
  const auto ends = output_pipe();
  const auto path = path_of_descriptor(ends.ours.get());
  accounts_.push_back({open_file(path, O_RDWR | O_NONBLOCK, "open a jobserver's pipe")});
  --free_;
  return std::make_unique<share>(*this, std::prev(accounts_.end()));
}

void jobserver::collect() {
  std::array<char, most_on_offer> unused;
  for (auto& one : accounts_) {
    // Never more than was lent: a client cannot mint tokens.
    const auto size =
        one.lent == 0 ? 0
                      : ::read(one.pipe.get(), unused.data(), std::min(one.lent, unused.size()));
    if (size <= 0) continue;
    one.lent -= static_cast<std::size_t>(size);
    free_ += static_cast<std::size_t>(size);
  }
}

void jobserver::borrow(std::size_t most) {
  for (; outer_ != nullptr && free_ < most; ++free_) {
    auto token = outer_->try_take();
    if (!token) return;
    borrowed_.push_back(std::move(token));
  }
}

void jobserver::repay_unused() {
  if (outer_ != nullptr) borrowed_.resize(borrowed_.size() - std::exchange(free_, 0));
}

/// Ninja does not wait for a token, and only looks when one of its jobs ends. So tokens must lie in
/// the pipes for as long as nobody else wants them. One token stays with the outer server. If that
/// token is gone, somebody else wants tokens.
bool jobserver::borrow_idle_tokens() {
  const auto left_there = outer_->try_take();
  if (!left_there) return false;
  borrow(most_on_offer);
  return free_ > 0;
}

void jobserver::trade_with_outer() {
  if (pause_left_ == 0 && !accounts_.empty() && borrow_idle_tokens()) return;
  // Others lack the tokens that are offered here, so pause after an offer that nobody took.
  constexpr int pause = 5;
  if (free_ > 0) pause_left_ = pause;
  repay_unused();
  pause_left_ = std::max(pause_left_ - 1, 0);
  if (pause_left_ == 0 && !accounts_.empty() && !borrow_idle_tokens()) borrow(1);
}

void jobserver::circulate() {
  collect();
  if (outer_ != nullptr) trade_with_outer();
  for (auto left = accounts_.size(); left > 0 && free_ > 0; --left) {
    auto& first = accounts_.front();
    const std::string tokens(std::min((free_ + left - 1) / left, most_on_offer), '+');
    if (::write(first.pipe.get(), tokens.data(), tokens.size()) > 0) {
      first.lent += tokens.size();
      free_ -= tokens.size();
    }
    accounts_.splice(accounts_.end(), accounts_, accounts_.begin());
  }
}

}  // namespace bulkhead::internal
