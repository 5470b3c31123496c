#include "actors/nodes/bootstrap.hpp"

#include <sys/utsname.h>

#include <array>
#include <set>

#include "actors/nodes/protocol.hpp"
#include "actors/nodes/workdir.hpp"

namespace bulkhead::internal {
namespace {

std::string workdir_word(const node& where) {
  const auto within = within_home(where.workdir);
  return within ? "$HOME" + shell_quoted(*within) : shell_quoted(where.workdir.native());
}

/// In the order in which they are tried, as the shell expands them.
constexpr std::array caches{R"("${XDG_CACHE_HOME:-${HOME:?}/.cache}/bulkhead")",
                            R"sh("${TMPDIR:-/tmp}/bulkhead-$(id -u)")sh",
                            R"sh("/var/tmp/bulkhead-$(id -u)")sh"};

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

std::string holds(const std::string& word, const bundled_file& wanted) {
  return R"([ "$(cksum <)" + word + R"sh()" = ")sh" + wanted.read().checksum + "\" ]";
}

/// Puts `file` into one cache unless it is there, and returns its folder. Other hosts may be doing
/// the same, so it gets its name only once it is whole.
remote_shell::answer put_into(remote_shell& shell, const char* cache, const bundled_file& file) {
  const auto& contents = file.read();
  auto own = shell.ask(
      std::string{"(umask 077; c="} + cache +
      R"(; mkdir -p "$c" || exit; [ -O "$c" ] || )"
      R"({ echo "$c belongs to another user"; exit 1; }; chmod 700 "$c"; cd "$c" && pwd))");
  if (!own.succeeded) return own;
  const auto folder = own.text + '/' + contents.hash;
  const auto whole = shell_quoted(folder + '/' + file.name);
  const auto part = shell_quoted(folder + "/." + random_token());
  if (shell.ask("[ -x " + whole + " ] && " + holds(whole, file)).succeeded) return {true, folder};

  auto done =
      shell.ask("mkdir -p " + shell_quoted(folder) + " && true >" + part + " && chmod 700 " + part +
                " && { [ -x " + part + " ] || ! echo it is mounted noexec; }");
  if (done.succeeded) {
    done = shell.feed("cat >" + part + " || ! cat >/dev/null", contents.file.get(), contents.size);
  }
  if (done.succeeded) {
    done = shell.ask("{ " + holds(part, file) + " || ! echo the launcher changed its bytes; } && " +
                     "mv -f " + part + ' ' + whole);
  }
  if (done.succeeded) return {true, folder};
  shell.ask("rm -f " + part + "; rmdir " + shell_quoted(folder));
  return {false, own.text + ": " + done.text};
}

/// The folder in which the node has this very file, at the same path or in a cache.
std::string provide(remote_shell& shell, const bundled_file& file, bool must_execute) {
  const auto path = shell_quoted(file.path);
  if (shell.ask((must_execute ? "[ -x " : "[ -r ") + path + " ] && " + holds(path, file))
          .succeeded) {
    return file.path.substr(0, file.path.rfind('/'));
  }
  std::string reasons;
  for (const char* cache : caches) {
    const auto done = put_into(shell, cache, file);
    if (done.succeeded) return done.text;
    reasons += (reasons.empty() ? "" : "; ") + last_words(done.text);
  }
  throw node_error{"no folder there takes a copy of " + file.name + " (" + reasons +
                   "); set XDG_CACHE_HOME there to one that has room and allows programs"};
}

/// `listed` is what the node's loader says about the program's libraries.
bool is_lacking(const bundled_file& library, const std::string& listed) {
  const auto mentions = [&](const std::string& text) {
    return listed.find(text) != std::string::npos;
  };
  return mentions('\t' + library.name + " => not found") ||
         mentions('/' + library.name + ": version ") ||
         (!library.belongs_to_system() && mentions('\t' + library.name + " => "));
}

/// The words that run the program. The loader is named, and not LD_LIBRARY_PATH set, so that jobs
/// do not get these libraries too.
std::string provide_all(remote_shell& shell, const bundle& files) {
  auto program = shell_quoted(provide(shell, *files.program, true) + '/' + files.program->name);
  if (files.loader.empty()) return program;
  std::set<const bundled_file*> provided;
  std::string folders;
  for (;;) {
    const auto search = folders.empty() ? " " : " --library-path " + shell_quoted(folders) + ' ';
    auto command = shell_quoted(files.loader) + search + program;
    const auto listed = shell.ask("LD_TRACE_LOADED_OBJECTS=1 " + command);
    const auto before = provided.size();
    for (const auto& library : files.libraries) {
      if (!is_lacking(*library, listed.text) || !provided.insert(library.get()).second) continue;
      folders += (folders.empty() ? "" : ":") + provide(shell, *library, false);
    }
    if (provided.size() > before) continue;
    if (const auto old = listed.text.find("version `GLIBC_"); old != std::string::npos) {
      throw node_error{"its C library is too old for this program (" +
                       last_words(listed.text.substr(old, listed.text.find('\n', old) - old)) +
                       "); build the program on the oldest of the machines"};
    }
    return folders.empty() ? program : command;
  }
}

}  // namespace

void start_agent(remote_shell& shell, const bundle& files, const node& where) {
  check_machine(shell);
  const auto program = provide_all(shell, files);
  // The link is not on the standard streams, which static initializers may use.
  const auto found = shell.hand_over(
      "s=" + workdir_word(where) + R"(; [ -d "$s" ] && [ -w "$s" ] || s=${TMPDIR:-/tmp}; )" +
          "s=$s/bulkhead-" + random_token() + "; " + scratch_variable + "=$s " + spawner_variable +
          "=1 " + program + ' ' + agent_flag + ' ' + std::to_string(agent_input) + "<&0 " +
          std::to_string(agent_output) + R"(>&1 </dev/null >&2; r=$?; [ ! -d "$s" ] || )" +
          R"({ chmod -R u+rwx "$s"; rm -rf "$s"; } 2>/dev/null; (exit $r))",
      agent_greeting);
  const auto expected = agent_identity(files.program->read().hash);
  // A script that starts the program cannot vouch for it. Its tasks are still compared by type.
  const auto compared = files.loader.empty() ? expected.rfind(' ') : std::string::npos;
  if (found.substr(0, compared) == expected.substr(0, compared)) return;
  throw node_error{"its agent is not this program (there: " + last_words(found) +
                   "; here: " + expected + "); do not replace the program while it runs"};
}

}  // namespace bulkhead::internal
