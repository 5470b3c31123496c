// Any bytes as any type: refused, or a value that encodes to a stable form.

#include <map>
#include <set>

#include <bulkhead/command.hpp>

#include "tests/fuzz/fuzz.hpp"

using namespace bulkhead;

namespace {

template <class T>
void round_trip(std::string bytes) {
  std::optional<T> value;
  try {
    value.emplace(detail::decode<T>(bytes, {.bytes = 1U << 20U, .depth = 64}));
  } catch (const detail::codec_error&) {
    return;
  }
  auto first = detail::encode(*value, {});
  require(detail::encode(detail::decode<T>(first, {}), {}) == first);
}

}  // namespace

void fuzz(FuzzedDataProvider& input) {
  using mixed = std::map<std::string, std::variant<std::vector<double>, std::set<int>, bool>>;
  using nested = std::vector<std::optional<std::tuple<std::vector<bool>, std::array<short, 3>>>>;
  const auto check =
      input.PickValueInArray({round_trip<nlohmann::json>, round_trip<mixed>, round_trip<nested>,
                              round_trip<command>, round_trip<failure>});
  check(input.ConsumeRemainingBytesAsString());
}
