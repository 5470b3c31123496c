#include "actors/nodes/file_sender.hpp"

#include <bulkhead/command.hpp>

namespace bulkhead::internal {
namespace {

mode_t mode_of(const std::filesystem::path& path, int flags) {
  struct stat status{};
  checked(::fstatat(AT_FDCWD, path.c_str(), &status, flags), "read " + path.string());
  if (!S_ISREG(status.st_mode) && !S_ISDIR(status.st_mode) && !S_ISLNK(status.st_mode)) {
    throw std::runtime_error{path.string() + " is neither a file nor a folder"};
  }
  return status.st_mode;
}

}  // namespace

file_lists files_of(std::string_view encoded_command) {
  using paths = detail::codec<std::vector<std::filesystem::path>>;
  detail::reader in{encoded_command, own_limits};
  in.bytes(sizeof(command::streams) + sizeof(command::memory));
  return {paths::read(in), paths::read(in)};
}

void file_sender::add_tree(const std::filesystem::path& source, const std::filesystem::path& name) {
  namespace fs = std::filesystem;
  const auto mode = mode_of(source, 0);
  left_.emplace_back(source, file_header{.path = name, .mode = mode});
  if (!S_ISDIR(mode)) return;
  for (const auto& entry : fs::recursive_directory_iterator{source}) {
    file_header header{.path = name / entry.path().lexically_relative(source),
                       .mode = mode_of(entry, AT_SYMLINK_NOFOLLOW)};
    if (S_ISLNK(header.mode)) header.target = fs::read_symlink(entry);
    left_.emplace_back(entry, std::move(header));
  }
}

void file_sender::add_result(const std::filesystem::path& source, std::size_t position) {
  const auto mode = mode_of(source, 0);
  if (S_ISDIR(mode)) throw std::runtime_error{"it is a folder; have the job pack it into a file"};
  left_.emplace_back(source, file_header{.position = position, .mode = mode});
}

bool file_sender::send_some(node_stream& to, call_id call) {
  std::string piece;
  while (!left_.empty() && !to.is_full()) {
    const auto& [source, header] = left_.front();
    const auto action = "read " + source.string();
    if (!current_) {
      if (S_ISREG(header.mode)) {
        current_ = unique_fd{checked(::open(source.c_str(), O_RDONLY | O_CLOEXEC), action)};
      }
      to.send_encoded(frame_kind::file, call, header);
    }
    piece.resize(std::size_t{64} << 10U);
    const auto read_piece = [&] { return ::read(current_.get(), piece.data(), piece.size()); };
    if (const auto count = current_ ? checked(uninterrupted(read_piece), action) : 0; count > 0) {
      to.send(frame_kind::piece, call, {piece.data(), static_cast<std::size_t>(count)});
    } else {
      current_ = {};
      left_.pop_front();
    }
  }
  return left_.empty();
}

}  // namespace bulkhead::internal
