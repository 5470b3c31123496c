// pipeline < TEXT: the ten most frequent words. The host reads lines, one actor splits them, and
// another counts. Small mailboxes hold each stage back, so any input runs in constant memory.

#include <algorithm>
#include <map>
#include <sstream>

#include <bulkhead/bulkhead.hpp>

using namespace bulkhead::literals;

struct counter {
  void count(const std::string& word) { ++counts[word]; }

  std::vector<std::pair<long, std::string>> most_frequent(std::size_t wanted) const {
    std::vector<std::pair<long, std::string>> ranked;
    for (const auto& [word, times] : counts) ranked.emplace_back(times, word);
    std::ranges::stable_sort(ranked, std::greater{}, [](const auto& one) { return one.first; });
    ranked.resize(std::min(ranked.size(), wanted));
    return ranked;
  }

  std::map<std::string, long> counts;
};

struct splitter {
  // If either stage fails, the link ends the other one too.
  splitter(bulkhead::actor_ref<counter> next, bulkhead::context& ctx) : next{next} {
    ctx.link(next);
  }

  void split(const std::string& line) const {
    std::istringstream words{line};
    for (std::string word; words >> word;) next.send(&counter::count, word).value();
  }

  bulkhead::actor_ref<counter> next;
};

const bulkhead::behaviour<counter()> counters{"counter"};
const bulkhead::method count{counters, "count", &counter::count};
const bulkhead::method most_frequent{counters, "most_frequent", &counter::most_frequent};
const bulkhead::behaviour<splitter(bulkhead::actor_ref<counter>)> splitters{"splitter"};
const bulkhead::method split{splitters, "split", &splitter::split};

int main(int argc, char** argv) {
  bulkhead::init(argc, argv);
  bulkhead::runtime rt;
  const bulkhead::worker_options stage{.memory = 256_MiB, .mailbox = {.messages = 4096}};
  const auto last = rt.spawn(counters, stage).value();
  const auto first = rt.spawn(splitters, last, stage).value();

  for (std::string line; std::getline(std::cin, line) && first.send(split, line);) {
  }
  first.stop();  // It serves what is queued first.
  const auto ranked = first.ended().get().and_then([&] { return last.call(most_frequent, 10); });
  if (!ranked) {
    std::cerr << "pipeline: " << ranked.error() << '\n';
    return 1;
  }
  for (const auto& [times, word] : *ranked) std::cout << times << ' ' << word << '\n';
}
