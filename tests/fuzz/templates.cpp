// Any command with any inputs. With a shell, the script must not depend on the inputs at all.

#include "tests/fuzz/fuzz.hpp"
#include "tools/common/io.hpp"
#include "tools/common/text.hpp"
#include "tools/driver/input/command_template.hpp"

using namespace bulkhead::tools;

void fuzz(FuzzedDataProvider& input) {
  const bool shell = input.ConsumeBool();
  std::vector<std::string> inputs(input.ConsumeIntegralInRange<std::size_t>(1, 3));
  for (auto& one : inputs) one = input.ConsumeRandomLengthString(24);
  std::vector<std::string> words{input.ConsumeRandomLengthString()};
  while (input.remaining_bytes() > 0) words.push_back(input.ConsumeRandomLengthString());

  const auto shown = printable(inputs.front());
  require(is_utf8(shown) && shown.find('\x1b') == std::string::npos);
  require(display_width(shortened(shown, words.size())) <= words.size());
  try {
    const command_template command{words, inputs.size(),
                                   shell ? std::optional{default_shell} : std::nullopt};
    const auto argv = command.expand(inputs, 1);
    require(argv.size() >= (shell ? 5 : words.size()));
    if (shell) require(argv[2] == command.expand(std::vector<std::string>(inputs.size()), 2)[2]);
  } catch (const user_error&) {
    // Refused, with a message.
  }
}
