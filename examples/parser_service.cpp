// A CAF service whose supervisor keeps two capped parsers answering, while hostile documents crash
// them, hang them and exhaust their memory.
//
//     parser_service [TIMEOUT]

#include <bulkhead/caf.hpp>

using namespace bulkhead::literals;
using namespace std::chrono_literals;

/// Expands documents such as "3[ab2[c]]", and believes whatever they say.
class parser {
 public:
  std::size_t expanded_size(const std::string& document) {
    rest_ = document;
    return sequence().size();
  }

 private:
  std::string sequence() {
    std::string text;
    for (std::size_t count = 0; !rest_.empty();) {
      const char next = rest_.front();
      rest_.remove_prefix(1);
      if (next == ']') break;
      if (next >= '0' && next <= '9') {
        count = count * 10 + static_cast<std::size_t>(next - '0');
      } else if (next == '[') {
        for (const auto inner = sequence(); count > 0; --count) text.insert(text.size(), inner);
      } else {
        text += next;
      }
    }
    return text;
  }

  std::string_view rest_;
};

const bulkhead::behaviour<parser()> parsing{"parser"};
const bulkhead::method expanded_size{parsing, "expanded_size", &parser::expanded_size};

/// Sends the documents one after another. The handle stays good whatever happens to the worker.
void client(caf::event_based_actor* self, const caf::actor& service,
            std::chrono::nanoseconds timeout, std::vector<std::string> documents) {
  if (documents.empty()) return;
  const auto document = documents.front();
  documents.erase(documents.begin());
  bulkhead::call(self, service, expanded_size, document, {.timeout = timeout},
                 [=](const bulkhead::result<std::size_t>& size) {
                   std::cout << document.substr(0, 24) + " -> " +
                                    (size ? std::to_string(*size) + " bytes\n"
                                          : std::string{to_string(size.error().kind)} + '\n');
                   client(self, service, timeout, documents);
                 });
}

int main(int argc, char** argv) {
  bulkhead::init(argc, argv);
  const auto timeout = bulkhead::parse_duration(argc > 1 ? argv[1] : "2s");
  if (!timeout) {
    std::cerr << timeout.error() << '\n';
    return 2;
  }
  caf::actor_system_config config;
  bulkhead::configure(config);
  caf::actor_system system{config};
  const auto log = [](const bulkhead::worker_event& event) {
    if (event.kind != bulkhead::worker_event_kind::restarted) return;
    std::cout << "restarting " + event.name + ": " + to_string(*event.verdict) + '\n';
  };
  auto rt = bulkhead::attach(system, {.slots = 2, .on_event = log});

  const auto capped_parser = bulkhead::as_worker(parsing, {.memory = 64_MiB});
  const auto tree = bulkhead::supervise(rt, {.max_restarts = 10, .backoff = 10ms},
                                        {{"left", capped_parser}, {"right", capped_parser}});
  if (!tree) {
    std::cerr << tree.error() << '\n';
    return 1;
  }
  using documents = std::vector<std::string>;
  system.spawn(
      client, tree->child("left"), *timeout,
      documents{"3[ab2[c]]", std::string(1'000'000, '['), "2[x]", "999[999[999[z]]]", "y"});
  system.spawn(client, tree->child("right"), *timeout, documents{"999999999999999[]", "4[ok]"});
  system.await_all_actors_done();
}
