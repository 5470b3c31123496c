// The code of docs/nodes.md. Its arguments are hosts for ssh; without any it works here alone.

#include <bulkhead/bulkhead.hpp>

using namespace bulkhead::literals;

const bulkhead::task square{"square", [](int x) { return x * x; }};

int main(int argc, char** argv) {
  bulkhead::init(argc, argv);
  const std::vector<std::string> hosts{argv + 1, argv + argc};

  bulkhead::runtime_options where;
  where.nodes = bulkhead::ssh_nodes(hosts);       // or slurm_nodes().value()
  where.nodes.push_back(bulkhead::local_node());  // this machine works too
  bulkhead::runtime rt{where};

  const auto squares = rt.map(square, {1, 2, 3}, {.memory = 64_MiB, .per_node = 4});
  return squares == std::vector{1, 4, 9} ? 0 : 1;
}
