// Any file as a journal, arriving in pieces of any size. Only an unfinished last line may be cut.

#include "tools/driver/output/journal.hpp"

#include "tests/fuzz/fuzz.hpp"
#include "tests/fuzz/pieces.hpp"

using namespace bulkhead::tools;

void fuzz(FuzzedDataProvider& input) {
  const auto piece = input.ConsumeIntegralInRange<std::size_t>(1, 255);
  const auto contents = input.ConsumeRemainingBytesAsString();
  line_reader lines{in_pieces(contents, piece), "journal", {.longest = 2048}};
  recorded_jobs recorded;
  try {
    if (const auto torn = recorded.read(lines)) {
      require(*torn < contents.size() && contents[*torn] == '{');
      require(contents.find('\n', *torn) == std::string::npos);
    }
    recorded.claim({"test", "-e", "/"});
  } catch (const user_error& error) {
    require(std::string_view{error.what()}.starts_with("line "));
  }
}
