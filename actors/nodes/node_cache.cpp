#include "actors/nodes/node_cache.hpp"

#include <array>

#include "actors/nodes/policy.hpp"

namespace bulkhead::internal {
namespace {

/// In the order in which they are tried, as the shell expands them.
constexpr std::array caches{R"("${XDG_CACHE_HOME:-${HOME:?}/.cache}/bulkhead")",
                            R"sh("${TMPDIR:-/tmp}/bulkhead-$(id -u)")sh",
                            R"sh("/var/tmp/bulkhead-$(id -u)")sh"};

std::string holds(const std::string& word, const bundled_file& wanted) {
  return R"([ "$(cksum <)" + word + R"sh()" = ")sh" + wanted.read().checksum + "\" ]";
}

/// Removes the copies that nobody has used for long, and what interrupted uploads have left. Only
/// names that were made here match. A node without find(1) keeps them all.
void prune(remote_shell& shell, const std::string& cache) {
  const auto is_old = " -mtime +" + std::to_string(unused_copy_lifetime.count() - 1);
  const std::string copies = R"( -regex '\./[0-9a-f][0-9a-f]*-[0-9a-f][0-9a-f]*)";
  shell.ask("(cd " + shell_quoted(cache) + " || exit; find . -maxdepth 1 -type d" + copies + '\'' +
            is_old + " -exec rm -rf {} +; find . -maxdepth 2 -type f" + copies + R"(/\.[^/]*')" +
            is_old + " -exec rm -f {} +)");
}

/// The copy gets its name only once it is whole. A good copy that another host has published
/// meanwhile is never replaced: on NFS, that would end the processes that run it.
remote_shell::answer upload(remote_shell& shell, const std::string& folder,
                            const bundled_file& file) {
  const auto whole = shell_quoted(folder + '/' + file.name);
  const auto part = shell_quoted(folder + "/." + random_token());
  auto done =
      shell.ask("mkdir -p " + shell_quoted(folder) + " && true >" + part + " && chmod 700 " + part +
                " && { [ -x " + part + " ] || ! echo it is mounted noexec; }");
  if (done.succeeded) {
    done = shell.feed("cat >" + part + " || ! cat >/dev/null", file.read().file.get(),
                      file.read().size);
  }
  if (done.succeeded)
    done = shell.ask(holds(part, file) + " || ! echo the launcher changed its bytes");
  if (done.succeeded) {
    // `mv` is for a damaged copy, and for file systems without hard links.
    done = shell.ask("ln " + part + ' ' + whole + " 2>/dev/null || { [ -x " + whole + " ] && " +
                     holds(whole, file) + "; } || mv -f " + part + ' ' + whole);
  }
  shell.ask("rm -f " + part + (done.succeeded ? "" : "; rmdir " + shell_quoted(folder)));
  return done;
}

/// The answer is the copy's folder, or why this cache cannot have it.
remote_shell::answer put_into(remote_shell& shell, const char* cache, const bundled_file& file) {
  auto own = shell.ask(
      std::string{"(umask 077; c="} + cache +
      R"(; mkdir -p "$c" || exit; [ -O "$c" ] || )"
      R"({ echo "$c belongs to another user"; exit 1; }; chmod 700 "$c"; cd "$c" && pwd))");
  if (!own.succeeded) return own;
  const auto folder = own.text + '/' + file.read().hash;
  const auto whole = shell_quoted(folder + '/' + file.name);
  // Marked as used first, so that nobody prunes it between the check and its start.
  const auto found = shell.ask("touch -c " + shell_quoted(folder) + "; [ -x " + whole + " ] && " +
                               holds(whole, file));
  if (found.succeeded) return {true, folder};
  prune(shell, own.text);
  const auto done = upload(shell, folder, file);
  return {done.succeeded, done.succeeded ? folder : own.text + ": " + done.text};
}

}  // namespace

bool has_copy_at(remote_shell& shell, const std::string& path, const bundled_file& wanted) {
  const auto word = shell_quoted(path);
  return shell.ask("[ -r " + word + " ] && " + holds(word, wanted)).succeeded;
}

std::string cache_on_node(remote_shell& shell, const bundled_file& file) {
  std::string reasons;
  for (const char* cache : caches) {
    const auto done = put_into(shell, cache, file);
    if (done.succeeded) return done.text;
    reasons += (reasons.empty() ? "" : "; ") + last_words(done.text);
  }
  throw node_error{"no folder there takes a copy of " + file.name + " (" + reasons +
                   "); set XDG_CACHE_HOME there to one that has room and allows programs"};
}

}  // namespace bulkhead::internal
