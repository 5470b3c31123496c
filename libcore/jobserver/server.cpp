#include "libcore/jobserver/server.hpp"

#include <algorithm>
#include <array>

namespace bulkhead::internal {
namespace {

/// Less than any pipe holds.
constexpr std::size_t most_on_offer = 512;

}  // namespace

jobserver::seat::~seat() {
  owner_.free_ += 1 + mine_->lent;
  owner_.accounts_.erase(mine_);
}

std::string jobserver::seat::path() const {
  return "/proc/" + std::to_string(::getpid()) + "/fd/" + std::to_string(mine_->pipe.get());
}

std::unique_ptr<jobserver::seat> jobserver::try_seat() {
  if (free_ == 0) collect();
  if (free_ == 0) return nullptr;
  const auto ends = output_pipe();
  const auto path = "/proc/self/fd/" + std::to_string(ends.ours.get());
  accounts_.push_back({unique_fd{
      checked(::open(path.c_str(), O_RDWR | O_NONBLOCK | O_CLOEXEC), "open a jobserver's pipe")}});
  --free_;
  return std::make_unique<seat>(*this, std::prev(accounts_.end()));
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

void jobserver::circulate() {
  collect();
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
