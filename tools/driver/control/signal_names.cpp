#include "tools/driver/control/signal_names.hpp"

#include <algorithm>
#include <cctype>
#include <csignal>
#include <cstring>

#include "tools/common/io.hpp"

namespace bulkhead::tools {

int parse_signal(const std::string& text) {
  auto name = text;
  std::ranges::transform(name, name.begin(),
                         [](unsigned char c) { return static_cast<char>(std::toupper(c)); });
  if (name.starts_with("SIG")) name.erase(0, 3);
  const auto offset = [](char sign, int by) { return by == 0 ? "" : sign + std::to_string(by); };
  for (int number = 1; number <= SIGRTMAX; ++number) {
    const char* known = ::sigabbrev_np(number);
    const bool is_real_time =
        number >= SIGRTMIN && (name == "RTMIN" + offset('+', number - SIGRTMIN) ||
                               name == "RTMAX" + offset('-', SIGRTMAX - number));
    if (name == std::to_string(number) || (known != nullptr && name == known) || is_real_time) {
      return number;
    }
  }
  throw user_error{"'" + text + "' is not a signal; write it like INT, SIGHUP or 9"};
}

}  // namespace bulkhead::tools
