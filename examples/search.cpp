// Indexes a folder of text files once, in a warm worker, and then streams the lines that hold each
// word. The worker caches what it reads, so the pool replaces it when it has grown too large.

#include <algorithm>
#include <filesystem>
#include <fstream>
#include <map>

#include <bulkhead/bulkhead.hpp>

namespace fs = std::filesystem;
using namespace bulkhead::literals;
using namespace std::chrono_literals;

struct match {
  std::string file;
  std::size_t line = 0;
  std::string text;
};
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(match, file, line, text)

std::vector<std::string> lines_of(const fs::path& path) {
  std::vector<std::string> lines;
  std::ifstream file{path};
  for (std::string line; std::getline(file, line);) lines.push_back(std::move(line));
  return lines;
}

class word_index {
 public:
  explicit word_index(const fs::path& folder) {
    for (const auto& entry : fs::recursive_directory_iterator{folder}) {
      if (!entry.is_regular_file()) continue;
      files_.push_back(entry);
      std::uint32_t number = 0;
      for (const auto& line : lines_of(entry)) add(line, {files_.size() - 1, number++});
    }
  }

  std::size_t find(const std::string& word, bulkhead::emitter<match>& rows,
                   bulkhead::context& ctx) {
    const auto& places = places_[word];
    std::size_t done = 0;
    for (const auto& [file, line] : places) {
      const auto [cached, is_new] = cache_.try_emplace(file);
      if (is_new) {
        ctx.progress("reading", done, places.size());
        cached->second = lines_of(files_[file]);
      }
      if (line < cached->second.size()) rows.emit({files_[file], line + 1, cached->second[line]});
      ++done;
    }
    return done;
  }

 private:
  using place = std::pair<std::uint32_t, std::uint32_t>;

  void add(const std::string& line, place where) {
    const auto is_letter = [](unsigned char c) { return std::isalnum(c) != 0 || c == '_'; };
    for (auto end = line.begin(); end != line.end();) {
      const auto start = std::find_if(end, line.end(), is_letter);
      end = std::find_if_not(start, line.end(), is_letter);
      if (start == end) break;
      auto& places = places_[{start, end}];
      if (places.empty() || places.back() != where) places.push_back(where);
    }
  }

  std::vector<fs::path> files_;
  std::map<std::string, std::vector<place>> places_;
  std::map<std::uint32_t, std::vector<std::string>> cache_;
};

const bulkhead::behaviour<word_index(fs::path)> indexing{"word_index"};
const bulkhead::method find_word{indexing, "find", &word_index::find};

int main(int argc, char** argv) {
  bulkhead::init(argc, argv);
  const auto ceiling = bulkhead::parse_size(argc > 3 ? argv[2] : "");
  if (!ceiling) {
    std::cerr
        << "usage: search FOLDER CEILING WORD...   as in: search /usr/include/caf 32M actor\n";
    return 2;
  }
  bulkhead::runtime rt;
  bulkhead::pool pool{rt, {.max_workers = 1, .worker_memory_ceiling = *ceiling}};
  const auto show_progress = [](const bulkhead::progress& step) {
    std::cerr << step.phase << ' ' << step.current << '/' << step.total.value_or(0) << '\r';
  };
  const auto show = [](const match& row) {
    std::cout << row.file << ':' << row.line << ": " << row.text << '\n';
  };
  for (int word = 3; word < argc; ++word) {
    auto lease = pool.acquire(indexing, argv[1], {.memory = 1_GiB});
    const auto found = lease ? lease->stream(find_word, argv[word],
                                             {.timeout = 30s, .on_progress = show_progress}, show)
                             : lease.error();
    if (!found) {
      std::cerr << found.error() << '\n';
      return 1;
    }
    std::cout << *found << " lines with '" << argv[word] << "'\n";
  }
  std::cout << "indexed " << rt.snapshot().workers_started << " times for " << argc - 3
            << " words\n";
}
