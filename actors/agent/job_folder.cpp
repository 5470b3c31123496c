#include "actors/agent/job_folder.hpp"

#include "libcore/confine/scratch_folder.hpp"

namespace bulkhead::internal {

void job_folder::attempt(const auto& step) {
  try {
    if (!problem_) step();
  } catch (const std::exception& error) {
    problem_ = {failure_kind::start_failed,
                "the node could not take its files: " + explain_writing(error, "free some space") +
                    "; or give it a workdir (--workdir) that has room"};
  }
}

job_folder::job_folder(const std::filesystem::path& scratch) : path_{scratch / random_token()} {
  attempt([&] {
    if (::mkdir(scratch.c_str(), S_IRWXU) != 0 && errno != EEXIST) {
      throw_errno("make " + scratch.string());
    }
    checked(::mkdir(path_.c_str(), S_IRWXU), "make " + path_.string());
  });
}

job_folder::~job_folder() { remove_tree(path_); }

void job_folder::close_file() {
  if (file_) checked(::close(file_.release()), "write " + current_.string());
}

std::optional<std::filesystem::path> job_folder::link_above(
    const std::filesystem::path& relative) const {
  std::filesystem::path so_far;
  for (const auto& part : relative.lexically_normal().parent_path()) {
    if (is_symlink(path_ / (so_far /= part))) return so_far;
  }
  return std::nullopt;
}

void job_folder::begin(const file_header& header) {
  attempt([&] {
    namespace fs = std::filesystem;
    close_file();
    if (const auto link = link_above(header.path)) {
      problem_ =
          invalid_request("its files cannot be copied: " + header.path + " lies beyond " +
                          link->string() + ", which is sent as a link; send only one of them");
      return;
    }
    current_ = path_ / header.path;
    fs::create_directories(S_ISDIR(header.mode) ? current_ : current_.parent_path());
    if (S_ISDIR(header.mode)) return;
    fs::remove(current_);  // It may be named twice: by itself, and within a folder.
    if (S_ISLNK(header.mode)) return fs::create_symlink(header.target, current_);
    file_ = unique_fd{checked(::open(current_.c_str(), O_CREAT | O_EXCL | O_WRONLY | O_CLOEXEC,
                                     header.mode & ACCESSPERMS),
                              "write " + current_.string())};
  });
}

void job_folder::write(std::string_view piece) {
  attempt([&] {
    if (!write_all(file_.get(), piece)) throw_errno("write " + current_.string());
  });
}

std::optional<failure> job_folder::finish(command& job) {
  attempt([&] {
    close_file();
    // As on the host, where the job would find the folders for its results.
    for (const auto& result : job.fetch) {
      if (!link_above(result)) std::filesystem::create_directories((path_ / result).parent_path());
    }
  });
  if (problem_) return problem_;
  job.directory = path_;
  job.environment["PWD"] = path_;
  return std::nullopt;
}

}  // namespace bulkhead::internal
