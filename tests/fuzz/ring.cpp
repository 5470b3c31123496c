// Both ends of a ring in any order. Bytes arrive intact unless the positions were corrupted, and
// even then neither end leaves the ring's memory.

#include "libcore/wire/ring.hpp"

#include <string>
#include <vector>

#include "tests/fuzz/fuzz.hpp"

using namespace bulkhead::internal;

void fuzz(FuzzedDataProvider& input) {
  constexpr std::size_t period = 251;
  static std::vector<char> memory(ring_capacity);
  static const auto pattern = [] {
    std::string bytes(2 * ring_capacity + period, '\0');
    for (std::size_t at = 0; at < bytes.size(); ++at) bytes[at] = static_cast<char>(at % period);
    return bytes;
  }();
  ring_positions positions{};
  ring_writer writer{positions, memory.data()};
  ring_reader reader{positions, memory.data()};
  std::size_t written = 0;
  std::size_t read = 0;
  bool corrupted = false;
  try {
    for (int step = 0; step < 64 && input.remaining_bytes() > 0; ++step) {
      const auto action = input.ConsumeIntegralInRange(0, 5);
      const auto size = input.ConsumeIntegralInRange<std::size_t>(0, 2 * ring_capacity);
      if (action == 0)
        written += writer.put(std::string_view{pattern}.substr(written % period, size));
      if (action == 1) writer.publish();
      if (action == 2) reader.release();
      if (action == 3) {
        const std::string taken{reader.take(size)};
        require(corrupted || pattern.compare(read % period, taken.size(), taken) == 0);
        read += taken.size();
      }
      if (action >= 4) {
        (action == 4 ? positions.written : positions.read) = size - ring_capacity / 2 + read;
        corrupted = true;
      }
      require(corrupted || (read <= written && written - read <= ring_capacity));
    }
  } catch (const protocol_error&) {
    require(corrupted);
  }
}
