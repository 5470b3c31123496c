#include "libcore/wire/channel.hpp"

#include "libcore/wire/crash_record.hpp"

namespace bulkhead::internal {

static_assert(sizeof(crash_record) <= channel::crash_record_size);

void last_words::leave(failure_kind kind, std::string_view text, int exit_code) noexcept {
  if (sealed_ == seal) return;
  size_ = text.copy(text_.data(), text_.size());
  kind_ = static_cast<std::uint8_t>(kind);
  exit_code_ = static_cast<std::uint8_t>(exit_code);
  sealed_ = seal;
}

std::optional<failure> last_words::read() const {
  if (sealed_ != seal) return std::nullopt;
  failure account{.kind = static_cast<failure_kind>(kind_),
                  .message = {text_.data(), std::min(std::size_t{size_}, text_.size())}};
  if (exit_code_ != 0) account.exit_code = exit_code_;
  return account;
}

}  // namespace bulkhead::internal
