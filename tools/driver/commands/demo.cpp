#include <sys/resource.h>

#include <regex>

#include <fmt/format.h>

#include <bulkhead/bulkhead.hpp>

#include "tools/common/command_line.hpp"
#include "tools/common/io.hpp"
#include "tools/common/terminal.hpp"
#include "tools/common/text.hpp"
#include "tools/driver/commands/commands.hpp"
#include "tools/driver/commands/demo_actors.hpp"

namespace bulkhead::tools {
namespace {

using namespace std::chrono_literals;

const task match_words{"demo.match", [](const std::string& text) {
                         return std::regex_match(text, std::regex{R"((\w+\s?)+)"});
                       }};

/// Recursive descent with no limit on its depth.
int deepest_list(std::string_view& rest) {
  int deepest = 0;
  for (rest.remove_prefix(1); rest.starts_with('(');)
    deepest = std::max(deepest, deepest_list(rest));
  if (!rest.starts_with(')')) throw std::runtime_error{"expected ')'"};
  rest.remove_prefix(1);
  return deepest + 1;
}

const task parse_lists{"demo.parse", [](const std::string& text) {
                         const rlimit small_stack{1_MiB, 1_MiB};
                         const rlimit no_core_dump{};
                         ::setrlimit(RLIMIT_STACK, &small_stack);
                         ::setrlimit(RLIMIT_CORE, &no_core_dump);
                         std::string_view rest = text;
                         return deepest_list(rest);
                       }};

/// Expands entities that each refer twice to the one before, as an XML bomb does.
const task expand_entities{"demo.expand", [](int levels) {
                             std::string text = "lol";
                             for (int level = 0; level < levels; ++level) text += text;
                             return text.size();
                           }};

const task parse_port{"demo.port", [](int number) -> result<int> {
                        if (number > 65535) return task_error("a port is at most 65535");
                        return number;
                      }};

const task ask_for_help{"demo.nest", [](int number, context& ctx) {
                          const auto nested = ctx.map(parse_port, {number});
                          return nested ? std::nullopt : std::optional{nested.error()};
                        }};

const task count_primes{"demo.primes", [](std::uint64_t below, context& ctx) {
                          std::uint64_t primes = 0;
                          for (std::uint64_t n = 2; n < below; ++n) {
                            std::uint64_t divisor = 2;
                            while (divisor * divisor <= n && n % divisor != 0) ++divisor;
                            if (divisor * divisor > n && ++primes % 10'000 == 0) {
                              ctx.progress("counting", n, below);
                            }
                          }
                          return primes;
                        }};

std::string growth_of(const usage& cost) {
  if (cost.attempts < 2) return "";
  return fmt::format(" at attempt {}, when its cap had grown to {}", cost.attempts,
                     format_size(cost.cap_bytes));
}

class presentation {
 public:
  void show(std::string_view what, std::optional<failure_kind> expected, const auto& work) {
    print(std::string{what} + '\n');
    const auto done = work();
    const auto verdict = done ? std::nullopt : std::optional{done.error().kind};
    print(fmt::format(
        "  {} after {}, at most {}\n  {}\n\n",
        done ? screen_.paint(tone::good, "ok") : screen_.paint(tone::bad, to_string(*verdict)),
        format_duration(done.usage.wall), format_size(done.usage.peak_bytes),
        done ? fmt::format("returned {}{}", *done, growth_of(done.usage))
             : printable(done.error().message)));
    if (verdict != expected) ++surprises;
  }

  int surprises = 0;

 private:
  terminal screen_{STDOUT_FILENO};
};

}  // namespace

int demo_command(const arguments& given) {
  command_line line{"Usage: bulkhead demo\n\nRuns work that goes wrong in every way, live.",
                    "It exits with 1 if a verdict is not the expected one."};
  const auto operands = line.parse(given, false);
  if (!operands) return all_ok;
  if (!operands->empty()) throw user_error{"demo takes no '" + operands->front() + "'"};

  runtime rt{{.slots = 1}};
  const auto caps = rt.probe();
  if (!caps) throw user_error{caps.error().message};
  print(
      fmt::format("Each C++ function below runs in a worker of its own, capped at 64 MiB ({}).\n\n",
                  to_string(caps->for_functions)));
  const run_options capped{.memory = 64_MiB, .timeout = 30s};
  const run_options hurried{.memory = 64_MiB, .timeout = 500ms};
  using kind = failure_kind;
  presentation demo;
  demo.show(R"(std::regex (\w+\s?)+ on "a short sentence")", std::nullopt,
            [&] { return rt.run(match_words, "a short sentence", capped); });
  demo.show("The same pattern on 60 letters and a '!', which backtracks without end", kind::timeout,
            [&] { return rt.run(match_words, std::string(60, 'a') + '!', hurried); });
  demo.show("A recursive parser on a million open brackets, which overflows its stack",
            kind::runtime_error,
            [&] { return rt.run(parse_lists, std::string(1'000'000, '('), capped); });
  demo.show("The same parser on \"(()\", which throws", kind::runtime_error,
            [&] { return rt.run(parse_lists, "(()", capped); });
  demo.show("Expanding an entity that doubles 29 times", kind::memory_exceeded,
            [&] { return rt.run(expand_entities, 29, capped); });
  demo.show("The same with 26 doublings, under a cap that may grow to 1 GiB", std::nullopt, [&] {
    return rt.run(expand_entities, 26, {.memory = 64_MiB, .timeout = 30s, .memory_up_to = 1_GiB});
  });
  demo.show("A function that rejects its input", kind::task_error,
            [&] { return rt.run(parse_port, 70'000, capped); });
  demo.show("A worker that wants a nested worker when it holds the only slot",
            kind::parallel_capacity_exceeded, [&]() -> outcome<int> {
              const auto outer = rt.run(ask_for_help, 80, capped);
              if (!outer) return {outer.error(), outer.usage};
              return {*outer ? result<int>{**outer} : 80, outer.usage};
            });
  demo.show("Counting primes below a trillion, cancelled at its first report", kind::cancelled,
            [&] {
              std::stop_source stop;
              return rt.run(count_primes, 1'000'000'000'000,
                            {.memory = 64_MiB,
                             .stop = stop.get_token(),
                             .on_progress = [&](const progress&) { stop.request_stop(); }});
            });
  if (!show_actors()) ++demo.surprises;
  const auto totals = rt.snapshot();
  print(fmt::format("This process is unharmed: {} workers started, {} still hold a slot.\n",
                    totals.workers_started, totals.slots_held));
  if (demo.surprises > 0) complain("a verdict above is not the expected one");
  return demo.surprises > 0 ? some_failed : all_ok;
}

}  // namespace bulkhead::tools
