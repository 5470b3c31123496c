#pragma once

#include <filesystem>
#include <string>
#include <vector>

#include "actors/nodes/node_stream.hpp"

namespace bulkhead::internal {

struct file_header {
  /// From the host: where it goes, within the job's folder.
  std::string path{};
  /// From a node, which names no path: the position in the command's `fetch`.
  std::size_t position = 0;
  /// With its type, as in `stat`.
  mode_t mode = 0;
  /// Of a symbolic link.
  std::string target{};

  static auto fields(auto& x) { return std::tie(x.path, x.position, x.mode, x.target); }
};

/// What a command's encoded argument asks to have copied.
struct file_lists {
  std::vector<std::filesystem::path> send;
  std::vector<std::filesystem::path> fetch;
};

/// Throws `codec_error`.
file_lists files_of(std::string_view encoded_command);

/// Attaches files to a call, a piece at a time. Throws what the file system refuses.
class file_sender {
 public:
  /// A file, or a folder with all that it holds, to be called `name`.
  void add_tree(const std::filesystem::path& source, const std::filesystem::path& name);
  /// A plain file.
  void add_result(const std::filesystem::path& source, std::size_t position);

  /// Goes on until the stream is full. True once all is sent.
  bool send_some(node_stream& to, call_id call);

 private:
  std::deque<std::pair<std::filesystem::path, file_header>> left_;
  unique_fd current_;
};

}  // namespace bulkhead::internal
