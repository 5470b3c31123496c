#include "actors/nodes/launcher.hpp"

#include <poll.h>
#include <sys/socket.h>

#include <algorithm>
#include <array>

namespace bulkhead::internal {
namespace {

constexpr std::size_t largest_read = std::size_t{128} << 10U;

}  // namespace

launcher::launcher(std::vector<std::string> command, const std::string& environment)
    // NOLINTNEXTLINE(*-avoid-c-arrays)
    : buffer_{std::make_unique_for_overwrite<char[]>(largest_read)} {
  auto stream = socket_pair(SOCK_STREAM);
  auto errors = output_pipe();
  for (const int ours : {stream.ours.get(), errors.ours.get()}) ::fcntl(ours, F_SETFL, O_NONBLOCK);
  // One word with nothing to quote means the same whether or not a shell splits it again.
  command.emplace_back("sh");
  process_.emplace(command, environment, stream.theirs.get(), errors.theirs.get());
  socket_ = std::move(stream.ours);
  stderr_ = std::move(errors.ours);
}

std::optional<std::string_view> launcher::read(time_point until, bool for_room) {
  using std::chrono::milliseconds;
  std::array ready{
      pollfd{socket_.get(), static_cast<short>(for_room ? POLLIN | POLLOUT : POLLIN), 0},
      pollfd{stderr_.get(), POLLIN, 0}};
  const auto left = std::clamp<duration>(until - clock::now(), {}, std::chrono::hours{1});
  ::poll(ready.data(), ready.size(), static_cast<int>(ceil<milliseconds>(left).count()));
  if (ready[1].revents != 0) read_complaints();
  const auto count = ::read(socket_.get(), buffer_.get(), largest_read);
  if (count > 0) return std::string_view{buffer_.get(), static_cast<std::size_t>(count)};
  if (count < 0 && (errno == EAGAIN || errno == EINTR)) return std::string_view{};
  return std::nullopt;
}

void launcher::read_complaints() {
  const auto count = ::read(stderr_.get(), buffer_.get(), largest_read);
  if (count == 0) stderr_ = {};
  if (count <= 0) return;
  complaints_.append(buffer_.get(), static_cast<std::size_t>(count));
  complaints_.erase(0, complaints_.size() - std::min(complaints_.size(), 2 * longest_words));
}

void launcher::hang_up(bool both_ways) const {
  ::shutdown(socket_.get(), both_ways ? SHUT_RDWR : SHUT_WR);
}

std::string launcher::finish(duration patience) {
  hang_up(true);
  const auto how = process_->finish(patience);
  if (stderr_) read_complaints();
  const auto words = complaint();
  return words.empty() ? "its launcher ended with " + how.value_or("no status") : words;
}

}  // namespace bulkhead::internal
