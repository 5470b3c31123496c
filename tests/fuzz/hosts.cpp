// Any file as --ssh-file. It gives a message with a line, or hosts that are neither an option of
// ssh nor code for a shell, and that come back unchanged when they are saved again.

#include "tests/fuzz/fuzz.hpp"
#include "tests/fuzz/pieces.hpp"
#include "tools/common/host_list.hpp"
#include "tools/common/io.hpp"

using namespace bulkhead::tools;

namespace {

std::vector<std::string> names_from(const std::string& contents, std::size_t piece) {
  std::vector<std::string> names;
  for (const auto& host : read_hosts(in_pieces(contents, piece), "file"))
    names.push_back(host.name);
  return names;
}

}  // namespace

void fuzz(FuzzedDataProvider& input) {
  const auto piece = input.ConsumeIntegralInRange<std::size_t>(1, 255);
  const auto contents = input.ConsumeRemainingBytesAsString();
  std::vector<std::string> names;
  try {
    names = names_from(contents, piece);
  } catch (const user_error& error) {
    const std::string_view message = error.what();
    require(message.starts_with("line ") || message.starts_with("file names no host"));
    return;
  }
  std::string saved = "\xef\xbb\xbf# hosts\r\n";
  for (const auto& name : names) {
    require(!name.empty() && !name.starts_with('-'));
    require(std::ranges::all_of(name, [](char one) { return one > ' ' && one < '\x7f'; }));
    require(name.find_first_of("\"'`$\\;&|<>(){}*?#,") == std::string::npos);
    saved += ' ' + name + "\t# a remark, too\r\n\r\n";
  }
  require(names == names_from(contents, SIZE_MAX) && names == names_from(saved, piece));
}
