// Any stream under --pipe. The blocks are whole lines, add up to it, and ignore how it arrives.

#include <vector>

#include "tests/fuzz/fuzz.hpp"
#include "tests/fuzz/pieces.hpp"
#include "tools/common/io.hpp"
#include "tools/driver/input/block_reader.hpp"

using namespace bulkhead::tools;

void fuzz(FuzzedDataProvider& input) {
  const block_reader::format rules{.bytes = input.ConsumeIntegralInRange<std::size_t>(1, 64),
                                   .lines = input.ConsumeIntegralInRange<std::size_t>(0, 3),
                                   .line_end = input.ConsumeBool() ? '\n' : '\0',
                                   .has_header = input.ConsumeBool(),
                                   .largest = 512};
  const auto piece = input.ConsumeIntegralInRange<std::size_t>(1, 255);
  const auto stream = input.ConsumeRemainingBytesAsString();
  const auto blocks_in = [&](std::size_t size) {
    block_reader reader{in_pieces(stream, size), "stream", rules};
    std::vector<std::string> blocks;
    while (auto block = reader.next()) blocks.push_back(*block);
    return blocks;
  };
  try {
    const auto blocks = blocks_in(piece);
    require(blocks == blocks_in(SIZE_MAX));
    const auto first_end = std::min(stream.find(rules.line_end), stream.size());
    const auto header = stream.substr(0, rules.has_header ? first_end + 1 : 0);
    auto whole = header;
    for (const auto& block : blocks) {
      require(block.starts_with(header) && block.size() > header.size());
      const auto own = block.substr(header.size());
      const auto lines = static_cast<std::size_t>(std::ranges::count(own, rules.line_end));
      require(own.ends_with(rules.line_end) || &block == &blocks.back());
      require(rules.lines > 0 ? lines <= rules.lines : own.size() <= rules.bytes || lines <= 1);
      whole += own;
    }
    require(whole == stream);
  } catch (const user_error&) {
    require(stream.size() > rules.largest || stream.starts_with("\xff\xfe") ||
            stream.starts_with("\xfe\xff"));
  }
}
