#include <map>
#include <system_error>

#include <bulkhead/init.hpp>

#include "tools/common/io.hpp"
#include "tools/common/text.hpp"
#include "tools/driver/commands/commands.hpp"
#include "tools/driver/control/interrupts.hpp"

namespace bulkhead::tools {
namespace {

constexpr std::string_view overview = R"(Usage: bulkhead COMMAND [options] ...

Runs programs under a memory cap and a time limit, and says exactly why each one ended.

Commands:
  run      one command, with the standard streams passed through
  map      one job for each input, several at a time
  report   what happened in a journal of map, and which limits would fit
  measure  time and compare commands
  doctor   what this machine can enforce, and how to get more
  demo     every verdict, live

Examples:
  bulkhead run --memory 2G --timeout 10m -- make test
  bulkhead map --memory 64M --timeout 5 -- gzip -t ::: *.gz
  bulkhead measure -- 'sort words' 'sort -u words'

`bulkhead COMMAND --help` lists a command's options, and `bulkhead --version` prints the version.
)";

int dispatch_command(const arguments& all) {
  const std::map<std::string, int (*)(const arguments&)> commands{
      {"run", run_command},         {"map", map_command},       {"report", report_command},
      {"measure", measure_command}, {"doctor", doctor_command}, {"demo", demo_command}};
  if (all.empty()) {
    write_all(STDERR_FILENO, overview);
    return own_failure;
  }
  const auto& word = all.front();
  if (word == "help" && all.size() > 1) return dispatch_command({all[1], "--help"});
  if (word == "--help" || word == "-h" || word == "help") {
    print(overview);
    return all_ok;
  }
  if (word == "--version" || word == "-V") {
    print("bulkhead " + std::string{version()} + '\n');
    return all_ok;
  }
  if (const auto found = commands.find(word); found != commands.end()) {
    return found->second({all.begin() + 1, all.end()});
  }
  arguments names;
  for (const auto& command : commands) names.push_back(command.first);
  const auto guess = closest(word, names);
  throw user_error{
      "unknown command '" + word + "'; " +
      (guess.empty() ? "start with one of " + joined(names, ", ") : "did you mean " + guess + "?")};
}

}  // namespace
}  // namespace bulkhead::tools

int main(int argc, char** argv) {
  bulkhead::init(argc, argv);
  if (const std::string_view word = argc > 2 ? argv[1] : ""; word == "run" || word == "map") {
    bulkhead::detail::start_helpers_early(argc, argv);
  }
  try {
    const int status = bulkhead::tools::dispatch_command({argv + std::min(argc, 1), argv + argc});
    if (status > bulkhead::tools::fatally) bulkhead::tools::end_with(status);
    return status;
  } catch (const std::system_error& error) {
    const bool is_thread = error.code() == std::errc::resource_unavailable_try_again;
    bulkhead::tools::complain(is_thread ? "cannot start a thread; raise pids.max or `ulimit -u`"
                                        : error.what());
    return bulkhead::tools::own_failure;
  } catch (const std::exception& error) {
    bulkhead::tools::complain(error.what());
    return bulkhead::tools::own_failure;
  }
}
