// Decodes every PNG file below a folder with libpng, each in a capped worker. Unless its caller
// sets up a `setjmp`, libpng aborts on a damaged file. That ends only the file's own worker, and
// the failure says where it died.

#include <png.h>

#include <algorithm>
#include <cstdio>
#include <filesystem>
#include <iostream>

#include <bulkhead/bulkhead.hpp>

namespace fs = std::filesystem;
using namespace bulkhead::literals;
using namespace std::chrono_literals;

bulkhead::result<std::string> decode_png(const fs::path& path) {
  std::FILE* file = std::fopen(path.c_str(), "rb");
  if (file == nullptr) return bulkhead::task_error("cannot be opened");
  png_structp png = png_create_read_struct(PNG_LIBPNG_VER_STRING, nullptr, nullptr, nullptr);
  png_infop info = png_create_info_struct(png);
  png_init_io(png, file);
  png_read_png(png, info, PNG_TRANSFORM_IDENTITY, nullptr);
  auto size = std::to_string(png_get_image_width(png, info)) + " x " +
              std::to_string(png_get_image_height(png, info));
  png_destroy_read_struct(&png, &info, nullptr);
  std::fclose(file);
  return size;
}

const bulkhead::task decode{"decode", decode_png};

void explain(const bulkhead::failure& error) {
  std::cout << error << '\n' << error.backtrace;
  if (const auto inner = error.cause()) std::cout << *inner << '\n' << inner->backtrace;
}

int main(int argc, char** argv) {
  bulkhead::init(argc, argv);
  if (argc != 2 || !fs::is_directory(argv[1])) {
    std::cerr << "usage: png_folder FOLDER\n";
    return 2;
  }
  std::vector<fs::path> files;
  for (const auto& entry :
       fs::recursive_directory_iterator{argv[1], fs::directory_options::skip_permission_denied}) {
    if (entry.path().extension() == ".png" && !entry.is_directory()) files.push_back(entry);
  }
  std::ranges::sort(files);

  bulkhead::runtime rt;
  const auto sizes =
      rt.map_settled(decode, files, {.memory = 256_MiB, .timeout = 30s, .capture_output = true});
  std::size_t bad = 0;
  for (std::size_t at = 0; at < files.size(); ++at) {
    std::cout << files[at].string() << ": ";
    if (sizes[at]) {
      std::cout << *sizes[at] << '\n';
    } else {
      explain(sizes[at].error());
      std::cout << sizes[at].error().output.err;
      ++bad;
    }
  }
  std::cout << files.size() << " files, " << bad << " bad\n";
  return bad > 0 ? 1 : 0;
}
