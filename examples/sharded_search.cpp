// A search service whose index is split into shards, each a supervised and capped worker on one of
// several machines. It kills one machine, and answers from the other shards until the supervisor
// has rebuilt the lost ones elsewhere.
//
//     sharded_search                 three simulated nodes on this machine
//     sharded_search HOST HOST...    real ones, through ssh

#include <unistd.h>

#include <array>
#include <csignal>
#include <fstream>
#include <future>
#include <sstream>

#include <bulkhead/caf.hpp>

using namespace bulkhead::literals;
using namespace std::chrono_literals;

constexpr int shard_count = 6;
constexpr int document_count = 30'000;

/// Stands in for your storage: document 4711 is "four seven one one".
std::string load_document(int id) {
  constexpr std::array names{"zero", "one", "two",   "three", "four",
                             "five", "six", "seven", "eight", "nine"};
  std::string text;
  for (const char digit : std::to_string(id)) text += std::string{names.at(digit - '0')} + ' ';
  return text;
}

struct hit {
  int document = 0;
  int score = 0;
};

struct findings {
  std::size_t matches = 0;
  std::vector<hit> best;

  void keep_best(std::size_t most) {
    std::ranges::sort(best, {}, [](hit one) { return std::pair{-one.score, one.document}; });
    best.resize(std::min(most, best.size()));
  }
};

/// Lives in a worker. A restart builds it anew from its number, on whichever node has room.
class shard {
 public:
  explicit shard(int number) {
    for (int id = number; id < document_count; id += shard_count) {
      std::istringstream words{load_document(id)};
      for (std::string word; words >> word;) ++index_[word][id];
    }
  }

  findings find(const std::string& word, std::size_t most) const {
    const auto entry = index_.find(word);
    if (entry == index_.end()) return {};
    findings found{entry->second.size(), {}};
    for (const auto& [id, count] : entry->second) found.best.push_back({id, count});
    found.keep_best(most);
    return found;
  }

 private:
  /// How often each word is in each document.
  std::map<std::string, std::map<int, int>> index_;
};

const bulkhead::behaviour<shard(int)> sharding{"shard"};
const bulkhead::method finding{sharding, "find", &shard::find};

struct answer {
  findings found;
  /// One for each shard that is not in it.
  std::vector<bulkhead::failure> gaps;
};

/// Asks every shard at once, and merges what comes back. A shard that is being restarted costs the
/// answer its part and a second; one that hangs is also killed, and so restarted.
void search(caf::event_based_actor* self, const std::vector<caf::actor>& shards,
            const std::string& word, const std::function<void(answer)>& done) {
  constexpr std::size_t most = 3;
  const auto merged = std::make_shared<answer>();
  const auto pending = std::make_shared<std::size_t>(shards.size());
  const auto merge = [=](const bulkhead::result<findings>& part) {
    auto& [found, gaps] = *merged;
    if (part) {
      found.matches += part->matches;
      found.best.insert(found.best.end(), part->best.begin(), part->best.end());
      found.keep_best(most);
    } else {
      gaps.push_back(part.error());
    }
    if (--*pending == 0) done(*merged);
  };
  for (const auto& one : shards) {
    bulkhead::call(self, one, finding, {word, most}, {.timeout = 1s}, merge);
  }
}

// The rest is the demonstration.

void say(const std::string& line) { std::cout << line + '\n' << std::flush; }

/// Searches until every shard takes part. Throws if the supervisor has given up.
void search_until_whole(caf::actor_system& system, const std::vector<caf::actor>& shards) {
  for (;;) {
    const auto promised = std::make_shared<std::promise<answer>>();
    auto later = promised->get_future();
    system.spawn([=](caf::event_based_actor* self) {
      search(self, shards, "seven", [=](answer got) { promised->set_value(std::move(got)); });
    });
    const auto [found, gaps] = later.get();
    for (const auto& gap : gaps) {
      if (gap.kind == bulkhead::failure_kind::start_failed ||
          gap.kind == bulkhead::failure_kind::restart_limit_exceeded) {
        throw std::runtime_error{to_string(gap)};
      }
    }
    auto line = std::to_string(shards.size() - gaps.size()) + " of " +
                std::to_string(shards.size()) + " shards: " + std::to_string(found.matches) +
                " documents, best";
    for (const auto& one : found.best) line += ' ' + std::to_string(one.document);
    say(line);
    if (gaps.empty()) return;
  }
}

/// Wraps a node's launcher so that the node can be killed for good. For a real host, what dies is
/// the ssh client, and the host then ends the workers itself.
class kill_switch {
 public:
  explicit kill_switch(bulkhead::node& victim) {
    const int file = ::mkstemp(pid_file_.data());
    if (file < 0) throw std::system_error{errno, std::generic_category(), "create " + pid_file_};
    ::close(file);
    const auto* script = R"([ -e "$0" ] || { echo killed >&2; exit 1; }; echo $$ >"$0"; exec "$@")";
    victim.launcher.insert(victim.launcher.begin(), {"sh", "-c", script, pid_file_});
  }
  kill_switch(const kill_switch&) = delete;
  kill_switch& operator=(const kill_switch&) = delete;
  ~kill_switch() { ::unlink(pid_file_.c_str()); }

  void pull() const {
    pid_t launcher = 0;
    std::ifstream{pid_file_} >> launcher;
    ::unlink(pid_file_.c_str());
    if (launcher > 1) ::kill(-launcher, SIGKILL);
  }

 private:
  std::string pid_file_ = std::filesystem::temp_directory_path() / "sharded_search.XXXXXX";
};

void demonstrate(std::vector<bulkhead::node> nodes) {
  const kill_switch first_node{nodes.front()};
  caf::actor_system_config config;
  bulkhead::configure(config);
  caf::actor_system system{config};
  const auto log = [](const bulkhead::worker_event& event) {
    if (event.kind != bulkhead::worker_event_kind::restarted) return;
    say("restarting " + event.name + ": " + std::string{to_string(event.verdict->kind)});
  };
  // A lost node's shards are rebuilt once they must be dead, which takes about `node_timeout`.
  auto rt = bulkhead::attach(system, {.on_event = log, .nodes = nodes, .node_timeout = 3s});
  for (const auto& one : nodes) rt.probe(one.name).value();

  std::vector<bulkhead::child_spec> children;
  for (int number = 0; number < shard_count; ++number) {
    children.push_back({"shard" + std::to_string(number),
                        bulkhead::as_worker(sharding, number, {.memory = 64_MiB})});
  }
  const auto tree = bulkhead::supervise(rt, {.max_restarts = 2 * shard_count}, children).value();
  std::vector<caf::actor> shards;
  for (const auto& child : children) shards.push_back(tree.child(child.name));

  search_until_whole(system, shards);
  say("killing " + nodes.front().name);
  first_node.pull();
  search_until_whole(system, shards);
}

int main(int argc, char** argv) {
  bulkhead::init(argc, argv);
  const std::vector<std::string> hosts{argv + 1, argv + argc};
  if (hosts.size() == 1) {
    std::cerr << "usage: sharded_search [HOST HOST...]; one host is killed, so name two or more\n";
    return 2;
  }
  // `env` runs the words that are appended to it, as a launcher must, but on this machine.
  const std::vector<bulkhead::node> simulated{
      {"node1", {"env"}}, {"node2", {"env"}}, {"node3", {"env"}}};
  try {
    demonstrate(hosts.empty() ? simulated : bulkhead::ssh_nodes(hosts));
  } catch (const std::exception& error) {
    std::cerr << error.what() << '\n';
    return 1;
  }
}
