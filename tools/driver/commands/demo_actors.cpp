#include "tools/driver/commands/demo_actors.hpp"

#include <fmt/format.h>

#include <bulkhead/bulkhead.hpp>

#include "tools/common/io.hpp"
#include "tools/common/terminal.hpp"
#include "tools/common/text.hpp"

namespace bulkhead::tools {
namespace {

struct expander {
  std::size_t expand(int levels) const {
    std::string text = "lol";
    for (int level = 0; level < levels; ++level) text += text;
    return text.size();
  }
};
const behaviour<expander()> expanders{"demo.expander"};
const method expand{expanders, "expand", &expander::expand};

/// Passes requests on to its child, and replaces the child when that ends.
class front_desk {
 public:
  explicit front_desk(context& ctx) { start_child(ctx); }

  result<std::size_t> request(int levels) const { return child_.call(expand, levels); }
  void on_down(const down& news, context& ctx) {
    start_child(ctx);
    story_ = fmt::format("hears that {} has ended with {}, and starts {}", news.actor,
                         news.verdict.value_or(failure{}).kind, child_);
    listener_.answer(story_);
  }
  void tell_of_restart(reply<std::string> listener) {
    listener_ = std::move(listener);
    if (!story_.empty()) listener_.answer(story_);
  }

 private:
  void start_child(context& ctx) {
    child_ = ctx.spawn(expanders).value();
    ctx.monitor(child_, &front_desk::on_down).value();
  }

  actor_ref<expander> child_;
  std::string story_;
  reply<std::string> listener_;
};
const behaviour<front_desk()> desks{"demo.desk"};
const method request{desks, "request", &front_desk::request};
const method on_down{desks, "on_down", &front_desk::on_down};
const method tell_of_restart{desks, "tell_of_restart", &front_desk::tell_of_restart};

}  // namespace

bool show_actors() {
  const terminal screen{STDOUT_FILENO};
  runtime rt{{.slots = 2}};
  const auto desk = rt.spawn(desks, {.memory = 64_MiB});
  if (!desk) throw user_error{desk.error().message};
  print(fmt::format(
      "Now two actors, each a capped process: the desk {} calls a child of its own.\n", *desk));
  const auto show = [&](int levels) {
    const auto size = desk->call(request, levels);
    const auto verdict = size ? failure{} : size.error().cause().value_or(size.error());
    print(fmt::format(
        "  expand({}): {} {}\n", levels,
        size ? screen.paint(tone::good, "ok") : screen.paint(tone::bad, to_string(verdict.kind)),
        size ? fmt::format("returned {}", *size) : printable(verdict.message)));
    return size ? std::nullopt : std::optional{verdict.kind};
  };
  const bool fails_at_its_cap = !show(10) && show(29) == failure_kind::memory_exceeded;
  if (!fails_at_its_cap) return false;
  print(fmt::format("  the desk {}\n", desk->call(tell_of_restart)));
  const bool is_back = !show(10);
  print("\n");
  return is_back;
}

}  // namespace bulkhead::tools
