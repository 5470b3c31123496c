#include "actors/pool/shared_argument.hpp"

#include <vector>

#include "libcore/base/mutex.hpp"
#include "libcore/wire/messages.hpp"

namespace bulkhead::internal {
namespace {

constexpr std::size_t worth_sharing = std::size_t{1} << 16U;

std::shared_ptr<const shared_argument> own_copy(detail::payload encoded) {
  const auto hash = std::hash<std::string_view>{}(encoded.bytes());
  auto bytes = encoded.borrowed.empty() ? std::move(encoded.owned) : std::string{encoded.borrowed};
  return std::make_shared<const shared_argument>(shared_argument{std::move(bytes), hash});
}

}  // namespace

std::shared_ptr<const shared_argument> shared_argument::of(detail::payload encoded) {
  const auto bytes = encoded.bytes();
  if (bytes.size() < worth_sharing) return own_copy(std::move(encoded));

  // Never destroyed: a static runtime may start a worker while the program exits.
  static auto& mutex = *new internal::mutex;
  static auto& known = *new std::vector<std::weak_ptr<const shared_argument>>;
  const scoped_lock lock{mutex};
  std::erase_if(known, [](const auto& one) { return one.expired(); });
  for (const auto& weak : known) {
    auto one = weak.lock();
    if (!one || one->bytes.size() != bytes.size()) continue;
    if (one->bytes.data() == bytes.data() || one->bytes == bytes) return one;
  }
  auto added = own_copy(std::move(encoded));
  known.push_back(added);
  return added;
}

detail::recipe with_shared_argument(detail::recipe wanted) {
  auto encoded = wanted.argument(own_limits);
  if (!encoded || encoded->bytes().size() < worth_sharing) return wanted;
  wanted.argument = [kept = shared_argument::of(std::move(*encoded))](const auto& limits) {
    return detail::encode_argument(kept->bytes, limits, true);
  };
  return wanted;
}

}  // namespace bulkhead::internal
