#include "actors/nodes/fetched_files.hpp"

namespace bulkhead::internal {

fetched_files::~fetched_files() {
  for (const auto& one : parts_) {
    if (one.has_name) ::unlink(one.name.c_str());
  }
}

void fetched_files::attempt(const auto& step) {
  try {
    if (!problem_) step();
  } catch (const std::exception& error) {
    problem_ =
        explain_writing(error, "free some space there, or start from a folder that has room");
  }
}

void fetched_files::begin(const file_header& header) {
  if (header.position != parts_.size() || header.position >= places_.size()) {
    throw protocol_error{"it sent a file that was not asked for"};
  }
  finish_last();
  const auto& place = places_[header.position];
  auto& next = parts_.emplace_back(part{{}, place.parent_path() / (".bulkhead-" + random_token())});
  attempt([&] {
    // Found now, and not when some of the others have their names already.
    if (is_directory(symlink_status(place)))
      throw std::runtime_error{place.string() + " is a folder here"};
    std::filesystem::create_directories(place.parent_path());
    const mode_t mode = header.mode & ACCESSPERMS;
    next.file =
        unique_fd{::open(place.parent_path().c_str(), O_TMPFILE | O_WRONLY | O_CLOEXEC, mode)};
    if (next.file) return;
    next.file =
        unique_fd{checked(::open(next.name.c_str(), O_CREAT | O_EXCL | O_WRONLY | O_CLOEXEC, mode),
                          "write " + place.string())};
    next.has_name = true;
  });
}

void fetched_files::write(std::string_view piece) {
  if (parts_.empty()) throw protocol_error{"it sent a piece of no file"};
  attempt([&] {
    if (!write_all(parts_.back().file.get(), piece)) {
      throw_errno("write " + places_[parts_.size() - 1].string());
    }
  });
}

void fetched_files::finish_last() {
  if (parts_.empty()) return;
  attempt([&] {
    auto& last = parts_.back();
    const auto action = "write " + places_[parts_.size() - 1].string();
    if (!last.has_name) {
      const auto open_file = "/proc/self/fd/" + std::to_string(last.file.get());
      checked(::linkat(AT_FDCWD, open_file.c_str(), AT_FDCWD, last.name.c_str(), AT_SYMLINK_FOLLOW),
              action);
      last.has_name = true;
    }
    checked(::close(last.file.release()),
            action);  // A network file system reports a full disk here.
  });
}

std::optional<std::string> fetched_files::commit() {
  if (parts_.size() != places_.size()) throw protocol_error{"it left out a file"};
  finish_last();
  for (std::size_t at = 0; at < parts_.size(); ++at) {
    attempt([&] {
      checked(::rename(parts_[at].name.c_str(), places_[at].c_str()),
              "write " + places_[at].string());
      parts_[at].has_name = false;
    });
  }
  return problem_;
}

}  // namespace bulkhead::internal
