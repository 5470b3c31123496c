// What test_debugging.py runs under gcov, LeakSanitizer and gdb.
// subject WAY ACTION [WRITABLE]: does ACTION twice, confined if WRITABLE is given,
// and under a small cap if TIGHT is set. With FRAMES set, it prints the lines of a backtrace.

#include <unistd.h>

#include <csignal>
#include <cstdlib>
#include <iostream>

#include <bulkhead/bulkhead.hpp>

int counted_in_a_library(int value);

namespace {

void* volatile last_block = nullptr;

void lose_memory() {
  for (int left = 10; left > 0; --left) last_block = std::malloc(1000);
  last_block = nullptr;
}

int do_it(const std::string& action) {
  if (action.starts_with("leak")) lose_memory();
  if (action == "leak and throw") throw std::runtime_error{"thrown"};
  if (action == "leak and hog") return std::string(100 << 20, 'x').back();
  if (action == "crash") *static_cast<volatile int*>(last_block) = 1;
  if (action == "stop") std::raise(SIGSTOP);
  if (action == "terminate") std::terminate();
  return counted_in_a_library(1);
}

const bulkhead::task doing{"doing", do_it};

struct doer {
  explicit doer(int /*nothing*/) {}
  int go(const std::string& action) const { return do_it(action); }
};
const bulkhead::behaviour<doer(int)> doers{"doer", "1"};
const bulkhead::method going{doers, "go", &doer::go};

const struct static_object {
  static_object() {
    if (std::getenv("OWN_HANDLERS") == nullptr) return;
    std::signal(SIGSEGV, [](int) { ::_exit(71); });
    std::set_terminate([] { ::_exit(72); });
  }
  static_object(const static_object&) = delete;
  static_object& operator=(const static_object&) = delete;
  ~static_object() { std::cout << "destroyed\n"; }
} the_static_object;

void print(const bulkhead::result<int>& done) {
  std::cout << (done ? "ok" : to_string(done.error())) << '\n';
  if (done || std::getenv("FRAMES") == nullptr) return;
  for (const auto& frame : done.error().backtrace)
    std::cout << frame.file << ':' << frame.line << '\n';
}

}  // namespace

int main(int argc, char** argv) {
  bulkhead::init(argc, argv);
  if (argc < 3) return 2;
  const std::string way = argv[1];
  const std::vector<std::string> actions(2, argv[2]);
  std::optional<bulkhead::confinement> rules;
  if (argc > 3) rules = {.allow_read = {argv[3]}, .allow_write = {argv[3]}};

  std::optional<std::size_t> cap;
  if (std::getenv("TIGHT") != nullptr) cap = 12 << 20;

  bulkhead::runtime_options options;
  if (way == "exec") options.start = bulkhead::start_method::exec;
  bulkhead::runtime rt{options};
  if (way == "lease") {
    bulkhead::pool workers{rt};
    auto held = workers.acquire(doers, 0, {.memory = cap, .confine = rules}).value();
    for (const auto& action : actions) print(held.call(going, action));
    return 0;
  }
  const auto level = way == "warm" ? bulkhead::isolation::warm : bulkhead::isolation::fresh;
  for (const auto& done :
       rt.map_settled(doing, actions,
                      {.memory = cap, .concurrency = 1, .isolation = level, .confine = rules})) {
    print(done);
  }
}
