#include "tools/driver/control/halt_rule.hpp"

#include <algorithm>
#include <array>

#include "tools/common/command_line.hpp"
#include "tools/common/io.hpp"

namespace bulkhead::tools {

halt_rule halt_rule::parse(const std::string& text) {
  if (text == "never" || text == "0") return {};
  if (text == "1" || text == "soon") return parse("soon,fail=1");
  if (text == "2" || text == "now") return parse("now,fail=1");
  constexpr std::array<std::string_view, 3> names{",fail=", ",success=", ",done="};
  const auto when = text.substr(0, text.find(','));
  const auto rest = text.substr(when.size());
  const auto* name = std::ranges::find_if(names, [&](auto one) { return rest.starts_with(one); });
  if ((when != "now" && when != "soon") || name == names.end()) {
    throw user_error{"'" + text + "' is not a rule; write it like now,fail=1 or soon,success=3"};
  }
  if (rest.ends_with('%')) {
    throw user_error{"there is no halting at a percentage; give a number, as in " + when +
                     std::string{*name} + '3'};
  }
  return {parse_count(rest.substr(name->size()), 1), static_cast<counted>(name - names.begin()),
          when == "now", true};
}

std::string halt_rule::announcement() const {
  const char* verb = what == counted::failures ? "failed"
                     : what == counted::jobs   ? "ended"
                                               : "succeeded";
  return "halted, since " + std::to_string(count) + (count == 1 ? " job had " : " jobs had ") +
         verb;
}

}  // namespace bulkhead::tools
