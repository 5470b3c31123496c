#include <bulkhead/bulkhead.hpp>
using namespace bulkhead::literals;
const bulkhead::task fill{"fill", [](int mib) { return std::string(mib * 1_MiB, 'x').rfind('x'); }};

int main(int argc, char** argv) {
  bulkhead::init(argc, argv);
  bulkhead::runtime rt;
  for (auto& done : rt.map_settled(fill, {1, 500, -1}, {.memory = 64_MiB}))
    std::cout << (done ? std::to_string(*done) : to_string(done.error())) << '\n';
}
