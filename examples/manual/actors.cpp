// The code in docs/caf.md. It prints what that page describes.

#include <bulkhead/caf.hpp>

using namespace std::chrono_literals;
using namespace bulkhead::literals;

const bulkhead::task square{"square", [](int x) { return x * x; }};

struct counter {
  int total;
  explicit counter(int start) : total{start} {}
  int add(int n) { return total += n; }
};
const bulkhead::behaviour<counter(int)> counting{"counter"};
const bulkhead::method add{counting, "add", &counter::add};

void use_workers(caf::event_based_actor* self, bulkhead::runtime& rt) {
  bulkhead::map(self, rt, square, {1, 2, 3}, {.memory = 64_MiB},
                [](bulkhead::result<std::vector<int>> squares) {
                  if (squares) std::cout << "last square " + std::to_string(squares->back()) + '\n';
                });

  caf::actor worker = bulkhead::spawn(rt, counting, 10, {.memory = 64_MiB});
  bulkhead::call(self, worker, add, 5, {.timeout = 30s}, [](bulkhead::result<int> sum) {
    std::cout << (sum ? "sum " + std::to_string(*sum) : to_string(sum.error())) + '\n';
  });
}

void use_a_tree(caf::event_based_actor* self, bulkhead::runtime& rt) {
  const auto capped = bulkhead::as_worker(counting, 0, {.memory = 64_MiB});
  const auto pair = bulkhead::as_supervisor({.strategy = bulkhead::strategy::one_for_all},
                                            {{"left", capped}, {"right", capped}});
  const auto tree = bulkhead::supervise(
      rt, {.max_restarts = 5, .backoff = 100ms},
      {{"pair", pair},
       {.name = "spare", .start = capped, .restart = bulkhead::restart::transient}});
  const caf::actor left = tree.value().child("pair/left");

  bulkhead::call(self, left, add, 1, {}, [](bulkhead::result<int> sum) {
    std::cout << "left " + std::to_string(sum.value()) + '\n';
  });
}

#ifdef WITH_CAF_IO
#include <caf/io/middleman.hpp>

caf::expected<std::uint16_t> serve(caf::actor_system& system, bulkhead::runtime& rt) {
  const caf::actor worker = bulkhead::spawn(rt, counting, 10, {.memory = 64_MiB});
  return system.middleman().publish(worker, 4242, "127.0.0.1");
}
#endif

int main(int argc, char** argv) {
  bulkhead::init(argc, argv);
  caf::actor_system_config config;
  bulkhead::configure(config);
  caf::actor_system system{config};
  bulkhead::runtime rt = bulkhead::attach(system, {.slots = 8});

  system.spawn([&rt](caf::event_based_actor* self) {
    use_a_tree(self, rt);
    use_workers(self, rt);
  });
  system.await_all_actors_done();
}
