// A worker program that agrees with the tests on some declarations and not on others.

#include <bulkhead/bulkhead.hpp>

namespace {

const bulkhead::task square{"square", [](int x) { return -x * x; }};
const bulkhead::task echo{"echo", [](int x) { return x; }};
const bulkhead::task only_here{"only_here", [](int x) { return x + 1; }};

struct lister {
  int list(int count, bulkhead::emitter<std::string>& rows) {
    rows.emit("a row");
    return count;
  }
};
const bulkhead::behaviour<lister()> listing{"lister"};
const bulkhead::method list{listing, "list", &lister::list};

struct puppet {
  explicit puppet(const std::string& /*script*/) {}
};
const bulkhead::behaviour<puppet(std::string)> puppets{"puppet", "0"};

}  // namespace

int main(int argc, char** argv) { bulkhead::init(argc, argv); }
