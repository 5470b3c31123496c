#include "actors/nodes/bootstrap.hpp"

#include <sys/utsname.h>

#include "actors/nodes/installation.hpp"
#include "actors/nodes/protocol.hpp"
#include "actors/nodes/workdir.hpp"

namespace bulkhead::internal {
namespace {

std::string workdir_word(const node& where) {
  const auto within = within_home(where.workdir);
  return within ? "$HOME" + shell_quoted(*within) : shell_quoted(where.workdir.native());
}

void check_machine(remote_shell& shell) {
  utsname own{};
  ::uname(&own);
  const auto tools = shell.ask(
      "(for tool in uname cksum head cat mkdir chmod mv rm id; do command -v $tool >/dev/null || "
      "{ echo $tool; exit 1; }; done; uname -m)");
  if (!tools.succeeded) {
    throw node_error{"its shell does not find " + last_words(tools.text) + "; install coreutils"};
  }
  if (tools.text != own.machine) {
    throw node_error{"its architecture is " + last_words(tools.text) + ", and this program's is " +
                     own.machine + "; use nodes of the host's kind"};
  }
}

/// Runs the agent, passes signals on to it, and removes its jobs' folders however it ends. The
/// shell must outlive the agent: once a launcher's own child is gone, Slurm and container runtimes
/// kill the rest.
/// The link is not on the agent's standard streams, which static initializers may use.
std::string agent_script(const node& where, const std::string& command) {
  return "bulkhead_folder=" + workdir_word(where) + R"sh(
[ -d "$bulkhead_folder" ] && [ -w "$bulkhead_folder" ] || bulkhead_folder=${TMPDIR:-/tmp}
bulkhead_folder=$bulkhead_folder/bulkhead-)sh" +
         random_token() + "\n{ " + scratch_variable + "=$bulkhead_folder " + command +
         " </dev/null >&2 & } " + std::to_string(agent_input) + "<&0 " +
         std::to_string(agent_output) + R"sh(>&1
agent=$!
trap '' PIPE
signals='HUP INT QUIT TERM USR1 USR2'
for name in $signals; do trap "woken=1; kill -s $name $agent 2>/dev/null" $name; done
while woken=; wait $agent; status=$?; [ "$woken" ] && kill -0 $agent 2>/dev/null; do :; done
trap '' $signals
[ ! -d "$bulkhead_folder" ] ||
  { chmod -R u+rwx "$bulkhead_folder"; rm -rf "$bulkhead_folder"; } 2>/dev/null
case $status in
  126 | 127) echo "the program could not be loaded" ;;
  129 | 1[3-5]?) echo "the program was ended by SIG$(kill -l $status)" ;;
esac >&2
(exit $status))sh";
}

/// `words` include those of `agent_script`, if it had any.
std::string advice_on_failed_start(std::string_view words) {
  const auto has = [&](std::string_view part) { return words.find(part) != std::string::npos; };
  if (has("could not be loaded")) return "install there what it lacks, or use another node";
  if (has("ended by SIGILL")) return "build it for the oldest of the processors";
  return "its main must begin with bulkhead::init";
}

/// Returns the agent's identity.
std::string run_as_agent(remote_shell& shell, const installation& program, const node& where) {
  std::string cached;
  for (const auto& folder : program.cached) cached += (cached.empty() ? "" : ":") + folder;
  const auto command = std::string{cache_variable} + '=' + shell_quoted(cached) + ' ' +
                       spawner_variable + "=1 " + program.command + ' ' + agent_flag;
  try {
    return shell.hand_over(agent_script(where, command), agent_greeting);
  } catch (const node_error& error) {
    throw node_error{std::string{"the program did not start as an agent ("} + error.what() + "); " +
                     advice_on_failed_start(error.what())};
  }
}

}  // namespace

void start_agent(remote_shell& shell, const bundle& files, const node& where) {
  check_machine(shell);
  const auto found = run_as_agent(shell, install(shell, files), where);
  const auto expected = agent_identity(files.program->read().hash);
  // A script that starts the program cannot vouch for it. Its tasks are still compared by type.
  const auto compared = files.loader.empty() ? expected.rfind(' ') : std::string::npos;
  if (found.substr(0, compared) == expected.substr(0, compared)) return;
  throw node_error{"its agent is not this program (there: " + last_words(found) +
                   "; here: " + expected + "); do not replace the program while it runs"};
}

}  // namespace bulkhead::internal
