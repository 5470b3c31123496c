// Any command with any inputs. With a shell, the script must not depend on the inputs at all,
// and no command may be larger than it was reckoned to be.

#include "tests/fuzz/fuzz.hpp"
#include "tools/common/io.hpp"
#include "tools/common/text.hpp"
#include "tools/driver/input/command_template.hpp"

using namespace bulkhead::tools;

void fuzz(FuzzedDataProvider& input) {
  const command_template::style how{
      .shell = input.ConsumeBool() ? std::optional{input.PickValueInArray({default_shell, "bash"})}
                                   : std::nullopt,
      .appends = input.ConsumeBool(),
      .repeats = input.ConsumeBool()};
  placeholder_syntax syntax{.columns = {input.ConsumeIntegralInRange<std::size_t>(1, 3)},
                            .input_text = input.ConsumeRandomLengthString(3)};
  const auto width = syntax.columns.count;
  for (auto left = input.ConsumeBool() ? width : 0; left > 0; --left) {
    syntax.columns.names.push_back(input.ConsumeRandomLengthString(4));
  }
  input_rows inputs;
  for (auto left = input.ConsumeIntegralInRange(1, 3); left > 0; --left) {
    std::vector<std::string> row(width);
    for (auto& one : row) one = input.ConsumeRandomLengthString(24);
    inputs.take(row);
  }
  if (!how.repeats) syntax.rows = inputs.size() + 1;
  std::vector<std::string> words{input.ConsumeRandomLengthString()};
  while (input.remaining_bytes() > 0) words.push_back(input.ConsumeRandomLengthString());

  const auto shown = printable(inputs.values.front());
  require(is_utf8(shown) && shown.find('\x1b') == std::string::npos);
  require(display_width(shortened(shown, words.size())) <= words.size());
  try {
    const command_template command{words, syntax, how};
    const auto argv = command.expand({inputs});
    const input_rows blank{std::vector<std::string>(inputs.values.size()), inputs.ends};
    if (how.shell) require(argv[2] == command.expand({blank, 2, 3})[2]);
    if (!how.repeats && command.uses(placeholder::meaning::position)) return;

    auto reckoned = command.fixed_size().in_all;
    for (std::size_t row = 0; row < inputs.size(); ++row)
      reckoned += command.size_for(inputs[row]).in_all;
    std::size_t bytes = 0;
    for (const auto& word : argv) bytes += word.size() + 1 + sizeof(char*);
    require(bytes <= reckoned);
  } catch (const user_error&) {
    // Refused, with a message.
  }
}
