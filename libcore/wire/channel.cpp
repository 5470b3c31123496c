#include "libcore/wire/channel.hpp"

#include <sys/mman.h>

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

unique_fd channel::create_file() {
  auto file = memory_file({});
  checked(::ftruncate(file.get(), total_size), "size a worker's channel");
  checked(::fcntl(file.get(), F_ADD_SEALS, F_SEAL_SHRINK | F_SEAL_GROW | F_SEAL_SEAL),
          "seal a worker's channel");
  return file;
}

channel::channel(int file)
    : memory_{static_cast<char*>(
          ::mmap(nullptr, total_size, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0))} {
  if (memory_ == MAP_FAILED) throw_errno("map a worker's channel");
  // A forked child that returns from the task must not be able to answer as well.
  ::madvise(memory_, total_size, MADV_DONTFORK);
}

channel::~channel() { ::munmap(memory_, total_size); }

}  // namespace bulkhead::internal
