#include "tools/common/node_options.hpp"

#include <fcntl.h>
#include <wordexp.h>

#include <algorithm>
#include <cstdlib>

#include "tools/common/io.hpp"

namespace bulkhead::tools {
namespace {

/// Stands for `{}` in a launcher's words, because `wordexp` refuses braces.
const std::string name_mark = "\x1f";

std::string with_each(std::string text, const std::string& old, const std::string& replacement) {
  for (auto at = text.find(old); at != text.npos; at = text.find(old, at + replacement.size())) {
    text.replace(at, old.size(), replacement);
  }
  return text;
}

void check_node_name(const std::string& name) {
  const auto is_unseen = [](unsigned char c) { return c <= ' ' || c == 0x7f; };
  if (name.starts_with('-') || std::ranges::any_of(name, is_unseen)) {
    throw user_error{"'" + name + "' is not a name; write the list like a,b"};
  }
}

std::vector<std::string> launcher_words(const std::string& line) {
  wordexp_t found{};
  const int error =
      ::wordexp(with_each(line, "{}", name_mark).c_str(), &found, WRDE_NOCMD | WRDE_UNDEF);
  if (error == WRDE_BADVAL) throw user_error{"'" + line + "' uses a variable that is not set"};
  if (error == WRDE_BADCHAR || error == WRDE_CMDSUB) {
    throw user_error{"'" + line + "' needs a shell, and gets none; quote its special characters, " +
                     "or put it in a script"};
  }
  if (error != 0) throw user_error{"'" + line + "' cannot be split into words; close its quotes"};
  std::vector<std::string> words{found.we_wordv, found.we_wordv + found.we_wordc};
  ::wordfree(&found);
  if (words.empty() || words.front().empty()) {
    throw user_error{"the command is empty; write it like 'kubectl exec -i {} --'"};
  }
  return words;
}

}  // namespace

void node_options::add_to(command_line& line) {
  line.group("Other machines");
  line.text("--ssh", "HOST,...", "work on these hosts, through ssh",
            [this](const std::string& list) { add_hosts(hosts_in(list, "--ssh")); });
  line.text("--ssh-file", "FILE", "the same, with one host on each line",
            [this](const std::string& path) { add_host_file(path); });
  line.flag("--slurm", slurm_, "work on the nodes of this Slurm allocation");
  line.text("--launcher", "'COMMAND {}'", "reach each of --nodes with this command",
            [this](const std::string& command) {
              if (!launcher_.empty()) throw user_error{"it takes one command, but was given twice"};
              launcher_ = launcher_words(command);
            });
  line.text("--nodes", "NAME,...", "the names for the launcher's {}",
            [this](const std::string& list) {
              for (const auto& name : names_in(list)) {
                check_node_name(name);
                choices_.push_back({route::launcher, name, "--nodes"});
              }
            });
  line.flag("--local", local_, "work on this machine as well");
  line.time("--node-timeout", timeout_, "the silence after which a node is lost (default 30s)");
  line.text(
      "--workdir", "DIR", "where to work on a node that lacks this directory",
      [this](const std::string& path) {
        if (path.empty()) throw user_error{"the directory's name is empty"};
        if (path.starts_with('~') && path != "~" && !path.starts_with("~/")) {
          throw user_error{"only ~ and ~/ stand for a home on the node; write the whole path"};
        }
        workdir_ = path;
      });
  line.text("--env", "NAME[=VALUE]", "pass this variable to the nodes; repeats",
            [this](const std::string& text) { add_variables(text); });
}

void node_options::add_hosts(const std::vector<listed_host>& hosts) {
  for (const auto& [name, origin] : hosts) {
    choices_.push_back({name == ":" ? route::here : route::ssh, name, origin});
  }
}

void node_options::add_host_file(const std::string& path) {
  const file hosts{path, O_RDONLY, "list of hosts"};
  const auto quoted = "'" + path + "'";
  add_hosts(read_hosts(bytes_of(hosts.fd(), quoted), quoted));
}

void node_options::add_variables(const std::string& text) {
  const auto equals = text.find('=');
  if (equals == 0 || text.empty()) throw user_error{"the name is empty; write NAME or NAME=VALUE"};
  if (equals != text.npos) {
    const auto name = text.substr(0, equals);
    if (name.find_first_of(", \t") != name.npos) {
      throw user_error{"'" + name + "' is not a name; give each NAME=VALUE an --env of its own"};
    }
    environment_[name] = text.substr(equals + 1);
    return;
  }
  for (const auto& name : names_in(text)) {
    const auto function = "BASH_FUNC_" + name + "%%";
    const auto& stored = std::getenv(name.c_str()) != nullptr ? name : function;
    const char* value = std::getenv(stored.c_str());
    if (value == nullptr) {
      throw user_error{"'" + name + "' is not set here; export it, or write " + name + "=VALUE"};
    }
    environment_[stored] = value;
  }
}

void node_options::check_combination() const {
  const auto launched = std::ranges::count(choices_, route::launcher, &choice::way);
  if (launched > 0 && launcher_.empty()) {
    throw user_error{"--nodes needs a --launcher to reach them with; for ssh, use --ssh instead"};
  }
  if (launched == 0 && !launcher_.empty()) {
    throw user_error{"--launcher needs the names of its nodes; add --nodes NAME,..."};
  }
  const auto has_name = [](const std::string& word) { return word.find(name_mark) != word.npos; };
  if (launched > 1 && std::ranges::none_of(launcher_, has_name)) {
    throw user_error{"--launcher would reach the same place for all --nodes; put {} for the name"};
  }
  if (!choices_.empty() || slurm_ || local_) return;
  if (!workdir_.empty()) {
    throw user_error{
        "--workdir is for nodes that lack your directory; to work in another one on this "
        "machine, cd there first"};
  }
  for (const auto& [option, is_given] : {std::pair{"--node-timeout", timeout_.has_value()},
                                         std::pair{"--env", !environment_.empty()}}) {
    if (!is_given) continue;
    throw user_error{std::string{option} +
                     " is for nodes; add --ssh, --ssh-file, --slurm or --launcher, or drop it"};
  }
}

std::vector<node> node_options::nodes_of(const choice& one) const {
  if (one.way == route::here) return {local_node()};
  if (one.way == route::slurm) {
    auto allocated = slurm_nodes();
    if (!allocated) throw user_error{"--slurm: " + allocated.error().message};
    return std::move(*allocated);
  }
  if (one.name == local_node().name) {
    throw user_error{one.origin + ": '" + one.name +
                     "' is the name of this machine; use --local for it, or another name"};
  }
  if (one.way == route::ssh) return ssh_nodes({one.name});
  node launched{.name = one.name};
  for (const auto& word : launcher_) {
    launched.launcher.push_back(with_each(word, name_mark, one.name));
  }
  return {launched};
}

void node_options::apply_to(runtime_options& options) const {
  check_combination();
  auto all = choices_;
  if (slurm_) all.push_back({route::slurm, {}, "--slurm"});
  // A shared list of hosts may have this machine in it already.
  if (local_ && std::ranges::count(all, route::here, &choice::way) == 0) {
    all.push_back({route::here, {}, "--local"});
  }
  std::map<std::string, std::string> origins;
  for (const auto& one : all) {
    for (auto& added : nodes_of(one)) {
      if (const auto [first, is_new] = origins.emplace(added.name, one.origin); !is_new) {
        const auto both = first->second == one.origin ? "" : first->second + " and by ";
        throw user_error{"the node '" + added.name + "' is named twice, by " + both + one.origin +
                         "; name it once"};
      }
      if (!workdir_.empty()) added.workdir = workdir_;
      for (const auto& [name, value] : environment_) added.environment[name] = value;
      options.nodes.push_back(std::move(added));
    }
  }
  options.node_timeout = timeout_.value_or(options.node_timeout);
}

}  // namespace bulkhead::tools
