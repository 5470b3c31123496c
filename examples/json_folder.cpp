// Parses and summarizes every JSON file below a folder, each in a capped worker. A file that is
// malformed, too large or too deep is reported, and the others carry on.

#include <algorithm>
#include <filesystem>
#include <fstream>

#include <bulkhead/bulkhead.hpp>

namespace fs = std::filesystem;
using namespace bulkhead::literals;
using namespace std::chrono_literals;

struct summary {
  std::size_t values = 0;
  std::size_t depth = 0;
};
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(summary, values, depth)

/// Plain recursion: a document that overflows the stack ends only its own worker.
void add_up(const nlohmann::json& value, std::size_t depth, summary& total) {
  ++total.values;
  total.depth = std::max(total.depth, depth);
  if (!value.is_structured()) return;
  for (const auto& inner : value) add_up(inner, depth + 1, total);
}

bulkhead::result<summary> summarize_file(const fs::path& path) {
  std::ifstream file{path};
  if (!file) return bulkhead::task_error("cannot be opened");
  try {
    summary total;
    add_up(nlohmann::json::parse(file), 0, total);
    return total;
  } catch (const nlohmann::json::exception& error) {
    return bulkhead::task_error(error.what());
  }
}

const bulkhead::task summarize{"summarize", summarize_file};

int main(int argc, char** argv) {
  bulkhead::init(argc, argv);
  if (argc != 2 || !fs::is_directory(argv[1])) {
    std::cerr << "usage: json_folder FOLDER\n";
    return 2;
  }
  std::vector<fs::path> files;
  for (const auto& entry :
       fs::recursive_directory_iterator{argv[1], fs::directory_options::skip_permission_denied}) {
    if (entry.path().extension() == ".json" && !entry.is_directory()) files.push_back(entry);
  }
  std::ranges::sort(files);

  std::size_t bad = 0;
  const auto report = [&](std::size_t index, const bulkhead::outcome<summary>& done) {
    std::cout << files[index].string() << ": ";
    if (done) {
      std::cout << done->values << " values, " << done->depth << " deep\n";
    } else {
      std::cout << done.error().kind << ": " << done.error().message << '\n';
      ++bad;
    }
  };
  bulkhead::runtime rt;
  const auto ended = rt.for_each(summarize, files, {.memory = 256_MiB, .timeout = 10s}, report);
  if (!ended) {
    std::cerr << ended.error() << '\n';
    return 2;
  }
  std::cout << files.size() << " files, " << bad << " bad\n";
  return bad > 0 ? 1 : 0;
}
