// Finds its library through a DT_RPATH. Prints that library's word on the node that its arguments
// reach.

#include <iostream>

#include <bulkhead/bulkhead.hpp>

extern "C" const char* library_word();

namespace {

const bulkhead::task read_word{"read_word", [](int) { return std::string{library_word()}; }};

}  // namespace

int main(int argc, char** argv) {
  bulkhead::init(argc, argv);
  bulkhead::runtime_options where;
  where.nodes = {{"other", {argv + 1, argv + argc}}};
  const auto word = bulkhead::runtime{where}.run(read_word, 0);
  std::cout << (word ? *word : to_string(word.error()));
}
